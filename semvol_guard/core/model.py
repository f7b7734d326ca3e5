"""The interface that the decision procedure needs of a model, and an adapter for functions."""

from __future__ import annotations

import functools
import inspect
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from semvol_guard.core.functions import call_blocking, is_async
from semvol_guard.core.messages import Prompt, Reply

LACKS_MEDIA = "it cannot be given an image, a file or a search result that the first model saw"


@dataclass(frozen=True)
class Sampling:
    """How to draw `n` replies afresh: past any cache, with no fixed seed.

    A `temperature` of `None` means that the model rejected one, so none is sent. `max_tokens`
    is what the budget leaves for each reply, for a model that takes such a limit.
    """

    temperature: float | None
    n: int = 1
    max_tokens: int | None = None


class CannotAsk(Exception):
    """The call was not sent, since its reply would be of no use."""


class CannotVary(CannotAsk):
    """The model's settings make every sample the same, and cannot be changed."""


class Model(ABC):
    """A model of any framework. It is never changed by being asked.

    Attributes:
        name: Shown in verdicts.
        role: The option that it was given as. Tells apart two models of one name.
        takes_n: One call may be able to draw several samples.
        blocking: It has no real async form, so the async driver runs `ask` in a thread.
        takes_images: It is shown the images of a prompt's turns, rather than their text alone.
        takes_prefill: It goes on from a closing assistant turn, rather than answering anew.
        checks_sources: It may be asked for a source check. A scripted model may have none.
    """

    name: str
    role: str = "model"
    takes_n: bool = False
    blocking: bool = False
    takes_images: bool = False
    takes_prefill: bool = False
    checks_sources: bool = True

    @property
    def client(self) -> object:
        """The LangChain or LlamaIndex object that its calls go to first, if there is one."""
        return None

    @abstractmethod
    def ask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        """Make one call, with the user's own settings if `sampling` is `None`."""

    @abstractmethod
    async def aask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        """The async form of `ask`."""

    def why_unrepeatable(self) -> str | None:
        """Why the model's settings make a second call harmful, or `None` if they do not."""
        return None

    def cached_prefixes(self, prompt: Prompt) -> Sequence[Any]:
        """The prefixes of the application's prompt that a call would ask the provider to cache."""
        return ()

    def streamed(self) -> Model:
        """The model in a form for endpoints that only stream: `ask` then joins the chunks."""
        return self


def require_whole(prompt: Prompt) -> None:
    """Raise if a model that cannot use `prompt.native` would miss a part of the prompt."""
    if prompt.partial:
        raise CannotAsk("it cannot see the conversation that the first model's provider keeps")


def require_plain(prompt: Prompt, *, images: bool = False) -> None:
    """Raise if `plain_turns` would lose a part of the prompt. The model may take `images`."""
    require_whole(prompt)
    for turn in prompt.turns:
        if turn.images and not (images and all(turn.images) and turn.role in ("user", "tool")):
            raise CannotAsk(LACKS_MEDIA)


class FunctionModel(Model):
    """A function from a prompt to text. It gets `temperature` and `seed` if it names them."""

    def __init__(
        self, function: Callable[..., Any], args: tuple[Any, ...] = (), /, **kwargs: Any
    ) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self.blocking = not is_async(function)
        self._function, self._args, self._kwargs = function, args, kwargs

    def ask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        return _replies(call_blocking(lambda: self._call(prompt, sampling)), prompt)

    async def aask(self, prompt: Prompt, sampling: Sampling | None) -> list[Reply]:
        return _replies(await self._call(prompt, sampling), prompt)

    def _call(self, prompt: Prompt, sampling: Sampling | None) -> Any:
        require_plain(prompt)
        function = self._function
        if sampling is None:
            return function(prompt.plain_text(), *self._args, **self._kwargs)
        if hasattr(function, "cache_info"):
            function = _uncached(function)
        try:
            call = inspect.signature(function).bind(
                prompt.plain_text(), *self._args, **self._kwargs
            )
        except ValueError:  # a built-in with no signature
            return function(prompt.plain_text(), *self._args, **self._kwargs)
        call.apply_defaults()
        _loosen(call.arguments, sampling)
        # The caller or a `partial` may also have put settings in the function's **kwargs.
        fixed = function.keywords if isinstance(function, functools.partial) else {}
        keywords = {**fixed, **call.kwargs}
        _loosen(keywords, sampling)
        return function(*call.args, **keywords)


def _replies(value: Any, prompt: Prompt) -> list[Reply]:
    return [Reply(prompt.stopped(text_reply(value).text))]


def _loosen(arguments: dict[str, Any], sampling: Sampling) -> None:
    if "temperature" in arguments and sampling.temperature is not None:
        arguments["temperature"] = sampling.temperature
    elif arguments.get("temperature") == 0:
        raise CannotVary("the function takes no temperature but 0, so samples cannot vary")
    if arguments.get("seed") is not None:
        arguments["seed"] = random.SystemRandom().randrange(2**31)


def _uncached(function: Any) -> Callable[..., Any]:
    inner: Callable[..., Any] | None = getattr(function, "__wrapped__", None)
    if inner is None:
        raise CannotVary("the function caches its answers, so samples cannot vary")
    owner = getattr(function, "__self__", None)
    return inner if owner is None else inner.__get__(owner)


def text_reply(value: Any) -> Reply:
    """A function's result as a reply. A message or completion object counts by its `text`."""
    text = value if isinstance(value, str) else getattr(value, "text", None)
    if not isinstance(text, str):
        raise TypeError(f"the function returned {type(value).__name__}, not a string")
    return Reply(str(text))
