"""Puts a prompt to a model, which may be of another provider than the application's own."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import BaseMessage, HumanMessage, SystemMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult

from semvol_guard.core.messages import Prompt
from semvol_guard.core.model import require_plain, require_whole
from semvol_guard.core.turns import calls_in, last_from_user
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.messages import Call, framed, from_turns, portable, with_feedback
from semvol_guard.langchain._calls.resampling import uses_responses_api
from semvol_guard.providers.prompt_cache import Prefix, PromptBlock, cached_prefixes
from semvol_guard.providers.sampling_settings import thinks
from semvol_guard.providers.shaping import (
    instructions,
    is_guards_own,
    plain,
    shaped_like,
    stop_words,
)


def translate(leaf: Leaf, prompt: Prompt) -> tuple[Leaf, list[BaseMessage]]:
    """The leaf with the right arguments, and the messages, with which to ask it the prompt."""
    call, chats = prompt.native, isinstance(leaf.model, BaseChatModel)
    if isinstance(call, Call) and _speak_alike(leaf, call.leaf):
        shaped = leaf if leaf is call.leaf else _shaped_like(leaf, call.leaf)
        if prompt.feedback and not chats:
            return shaped, [HumanMessage(prompt.plain_text())]
        messages = framed(call.messages, last_from_user(call.messages), prompt.preface, "")
        return shaped, with_feedback(messages, prompt)

    require_whole(prompt)
    if isinstance(call, Call) and chats and (translated := _message_by_message(leaf, call, prompt)):
        return translated
    if is_guards_own(prompt):
        leaf = Leaf.of(plain(leaf.setup))
    else:
        require_plain(prompt, images=leaf.takes_images)
    if not chats:
        return leaf, [HumanMessage(prompt.plain_text())]
    return leaf, from_turns(prompt, images=leaf.takes_images)


def _message_by_message(
    leaf: Leaf, call: Call, prompt: Prompt
) -> tuple[Leaf, list[BaseMessage]] | None:
    """The call translated with its tools and files, or `None` if tool results must become text."""
    tools = _portable_tools(leaf.model, prompt)
    index = last_from_user(call.messages)
    messages = framed(call.messages, index, prompt.preface, prompt.schema_request)
    messages = with_feedback(messages, prompt)
    calls = [each for message in messages for each in calls_in(message)]
    results = [each for each in messages if isinstance(each, ToolMessage)]
    # A thinking model takes a tool's result only after its own signed thoughts.
    if (calls or results) and (not tools or thinks(leaf.setup) or len(calls) != len(results)):
        return None
    system = [SystemMessage(turn.text) for turn in instructions(call.leaf.setup)]
    messages = [*system, *(portable(message, leaf.takes) for message in messages)]
    return Leaf(leaf.model, {**leaf.kwargs, **tools}), messages


def stopped(result: ChatResult, leaf: Leaf, prompt: Prompt) -> ChatResult:
    """The replies cut at the application's stop words, which not every model would accept."""
    generations = []
    for each in result.generations:
        whole = str(each.message.text)
        if (text := prompt.stopped(whole, stop_words(leaf.setup))) != whole:
            blocks = [{"type": "text", "text": text}]
            content = text if isinstance(each.message.content, str) else blocks
            message = each.message.model_copy(update={"content": content})
            each = ChatGeneration(message=message, generation_info=each.generation_info)
        generations.append(each)
    return result.model_copy(update={"generations": generations})


def prefixes_of(name: str, leaf: Leaf, messages: list[BaseMessage]) -> list[Prefix]:
    """The prefixes of the prompt that the call asks its provider to cache."""
    parts: list[PromptBlock] = [("tools", tool) for tool in leaf.kwargs.get("tools") or ()]
    for message in messages:
        content = [message.content] if isinstance(message.content, str) else message.content
        parts += [(message.type, part) for part in (*content, message.additional_kwargs)]
    settings = vars(leaf.model), getattr(leaf.model, "model_kwargs", None), leaf.kwargs
    return cached_prefixes(name, parts, [each for each in settings if isinstance(each, dict)])


def _speak_alike(leaf: Leaf, own: Leaf) -> bool:
    """Whether the leaf takes the very messages and arguments that the application's model got."""
    if leaf is own:
        return True
    if leaf.provider != own.provider or thinks(leaf.setup) != thinks(own.setup):
        return False
    return uses_responses_api(_shaped_like(leaf, own)) == uses_responses_api(own)


def _shaped_like(leaf: Leaf, own: Leaf) -> Leaf:
    return Leaf.of(shaped_like(leaf.setup, own.setup))


def _portable_tools(model: Any, prompt: Prompt) -> dict[str, Any]:
    """The prompt's function tools as arguments for `model`. Built-in tools are left out."""
    functions = [
        {
            "type": "function",
            "function": {"name": t.name, "description": t.description, "parameters": t.schema},
        }
        for t in prompt.tools
        if t.schema is not None
    ]
    with suppress(NotImplementedError):
        return dict(getattr(model.bind_tools(functions), "kwargs", {})) if functions else {}
    return {}
