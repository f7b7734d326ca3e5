"""Puts a prompt to a model, which may be of another provider than the application's own."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import BaseMessage, HumanMessage, SystemMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.utils.function_calling import convert_to_openai_tool

from semvol_guard.core.messages import Prompt
from semvol_guard.core.model import require_whole
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.messages import Call, framed, from_turns, portable
from semvol_guard.langchain._calls.resampling import uses_responses_api
from semvol_guard.providers.sampling_settings import thinks
from semvol_guard.providers.shaping import is_guards_own, plain, shaped_like, stop_words


def translate(leaf: Leaf, prompt: Prompt) -> tuple[Leaf, list[BaseMessage]]:
    """The arguments and messages that put the prompt to this leaf."""
    call = prompt.native
    system = prompt.before_messages(len(call.messages)) if isinstance(call, Call) else ()
    index = prompt.last_user_turn - len(system)
    if isinstance(call, Call) and speak_alike(leaf, call.leaf):
        shaped = leaf if leaf is call.leaf else _shaped_like(leaf, call.leaf)
        return shaped, framed(call.messages, index, prompt.preface, "")

    require_whole(prompt)
    if is_guards_own(prompt):
        leaf = Leaf.of(plain(leaf.setup))
    if not isinstance(leaf.model, BaseChatModel):
        return leaf, [HumanMessage(prompt.plain_text())]
    if isinstance(call, Call):
        tools = _portable_tools(leaf.model, call)
        has_results = any(isinstance(message, ToolMessage) for message in call.messages)
        # A thinking model takes a tool's result only after its own signed thoughts.
        if not has_results or (tools and not thinks(leaf.setup)):
            messages = [portable(message) for message in call.messages]
            messages = framed(messages, index, prompt.preface, prompt.schema_request)
            messages[:0] = (SystemMessage(turn.text) for turn in system)
            return Leaf(leaf.model, {**leaf.kwargs, **tools}), messages
    return leaf, from_turns(prompt, images=leaf.takes_images)


def stopped(result: ChatResult, leaf: Leaf, prompt: Prompt) -> ChatResult:
    """The replies cut at the application's stop words, which not every model would accept."""
    stops = stop_words(prompt.native.leaf.setup) if isinstance(prompt.native, Call) else []
    if not stops or set(stops) <= set(stop_words(leaf.setup)):
        return result
    generations = []
    for each in result.generations:
        text = whole = str(each.message.text)
        for stop in stops:
            text = text.partition(stop)[0]
        if text != whole:
            blocks = [{"type": "text", "text": text}]
            content = text if isinstance(each.message.content, str) else blocks
            message = each.message.model_copy(update={"content": content})
            each = ChatGeneration(message=message, generation_info=each.generation_info)
        generations.append(each)
    return result.model_copy(update={"generations": generations})


def speak_alike(leaf: Leaf, own: Leaf) -> bool:
    """Whether the leaf takes the very messages and arguments that the application's model got."""
    if leaf is own:
        return True
    if leaf.provider != own.provider or thinks(leaf.setup) != thinks(own.setup):
        return False
    return uses_responses_api(_shaped_like(leaf, own)) == uses_responses_api(own)


def _shaped_like(leaf: Leaf, own: Leaf) -> Leaf:
    return Leaf.of(shaped_like(leaf.setup, own.setup))


def _portable_tools(model: BaseChatModel, call: Call) -> dict[str, Any]:
    """The call's function tools as arguments for another provider. Built-in ones stay behind."""
    functions = []
    for tool in call.leaf.kwargs.get("tools") or ():
        with suppress(ValueError, KeyError):
            function = convert_to_openai_tool(tool)["function"]
            if function["name"] not in call.answer_tools and "parameters" in function:
                kept = function.keys() & {"name", "description", "parameters"}
                functions.append({"type": "function", "function": {k: function[k] for k in kept}})
    with suppress(NotImplementedError):
        return dict(getattr(model.bind_tools(functions), "kwargs", {})) if functions else {}
    return {}
