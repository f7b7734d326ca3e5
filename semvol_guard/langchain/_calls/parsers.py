"""What the parser that follows a guarded model shows about the answer that it expects."""

from __future__ import annotations

from typing import Any, TypeAlias

from langchain_core.messages import BaseMessage
from langchain_core.output_parsers import BaseLLMOutputParser, StrOutputParser
from langchain_core.outputs import ChatGeneration
from langchain_core.runnables.base import RunnableBindingBase

# Whether the caller expects a structure, not prose: a flag, or the parser if it can be tried.
Structured: TypeAlias = bool | BaseLLMOutputParser[Any]


def structure_before(step: Any, after: Structured) -> Structured:
    """The structure that a step expects as input, given the one expected `after` it."""
    while isinstance(step, RunnableBindingBase):
        step = step.bound
    if not _parses_structure(step):
        return after if type(step) is StrOutputParser else bool(after)
    # Other parsers may have side effects, or call a model, so they must run only once.
    return step if type(step).__module__.startswith("langchain_core.") else True


def try_parsing(structured: Structured, message: BaseMessage) -> None:
    """Try the parser, if one is known, on `message`. Raises if it cannot be parsed."""
    if not isinstance(structured, bool):
        structured.parse_result([ChatGeneration(message=message)])


def tool_schema(structured: Structured) -> Any:
    """The schema of the one tool call that the parser reads as the answer, if it reads one."""
    if not getattr(structured, "first_tool_only", False):
        return None
    if name := getattr(structured, "key_name", None):
        return {"name": name, "schema": {"type": "object"}}
    return next(iter(getattr(structured, "tools", ())), None)


def _parses_structure(step: Any) -> bool:
    if not isinstance(step, BaseLLMOutputParser):
        return False
    try:
        return step.OutputType is not str  # type: ignore[attr-defined]
    except TypeError:  # a parser that does not declare its type
        return True
