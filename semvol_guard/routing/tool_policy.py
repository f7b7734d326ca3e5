"""The `check_tools` option: whose calls are checked, and which of their arguments count."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from semvol_guard._errors import ConfigurationError
from semvol_guard.core.messages import Reply, Tool, ToolCall
from semvol_guard.scoring.fields import only_fields

logger = logging.getLogger("semvol_guard")


class ToolPolicy:
    """The tools whose calls are checked: `name in policy` says whether a tool is one of them.

    A name that fits nothing gets one warning and no error, as an agent's tools may change from
    call to call. Every argument then counts, so that a slip leaves none unchecked.
    """

    def __init__(self, given: Any, fields: Sequence[str] = ()) -> None:
        self.every_tool, self._fields = given is True, tuple(fields)
        self._arguments = {} if self.every_tool else _parsed(given)
        self._warned: set[str] = set()

    def __contains__(self, name: object) -> bool:
        return self.every_tool or name in self._arguments

    def __bool__(self) -> bool:
        return self.every_tool or bool(self._arguments)

    def calls_in(self, reply: Reply) -> tuple[ToolCall, ...]:
        """The reply's calls of checked tools."""
        return tuple(call for call in reply.tool_calls if call.name in self)

    def counted(self, call: ToolCall, tools: Sequence[Tool]) -> Any:
        """The call's arguments that count."""
        own = self._arguments.get(call.name)
        names = self._fields if own is None else own
        if not names or call.name not in self or not isinstance(call.arguments, Mapping):
            return call.arguments
        schema = next((tool.schema for tool in tools if tool.name == call.name), None)
        known = {*(schema or {}).get("properties", ()), *call.arguments}
        if self._lacks(call.name, names, known, "fields" if own is None else "check_tools"):
            return call.arguments
        return only_fields(call.arguments, names) or call.arguments

    def compare_with(self, tools: Sequence[Tool]) -> None:
        """Warn of names that the model's tools do not have."""
        if tools and (unknown := self._arguments.keys() - {tool.name for tool in tools}):
            self._warn(f"check_tools names tools that the agent lacks: {sorted(unknown)}")
        for tool in tools:
            if (names := self._arguments.get(tool.name)) and tool.schema:
                self._lacks(tool.name, names, tool.schema.get("properties", ()), "check_tools")

    def _lacks(self, tool: str, names: Sequence[str], known: Collection[str], option: str) -> bool:
        if unknown := [name for name in names if name.partition(".")[0] not in known]:
            self._warn(
                f"{option} names {unknown}, which the tool {tool!r} does not take, so all of its "
                f"arguments count. Name those that should, as in check_tools={{{tool!r}: [...]}}."
            )
        return bool(unknown)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s", message)


def _parsed(given: Any) -> dict[str, tuple[str, ...] | None]:
    """By each tool's name, its arguments that count: empty for all, or `None` for `fields`."""
    if given is False or given is None:
        return {}
    if isinstance(given, Mapping):
        pairs = [(_name(tool), names) for tool, names in given.items() if names is not False]
        if all(name and (names is True or _are_names(names)) for name, names in pairs):
            return {name: () if names is True else tuple(names) for name, names in pairs}
    elif isinstance(given, Iterable) and not _name(given) and all(names := [*map(_name, given)]):
        return dict.fromkeys(names)
    raise ConfigurationError(
        "check_tools must be True, False, a list of tools or their names, or a mapping such as "
        f"{{'refund': ['order_id', 'amount'], 'email': True}}; got {given!r:.80}."
    )


def _are_names(given: Any) -> bool:
    listed = isinstance(given, list | tuple | set | frozenset) and bool(given)
    return listed and all(isinstance(name, str) and name for name in given)


def _name(tool: Any) -> str:
    """A tool's name, from a text, a framework's tool or a function. Empty for anything else."""
    holders = tool, getattr(tool, "metadata", None)
    names = tool, *(getattr(each, "name", None) for each in holders), getattr(tool, "__name__", "")
    return next(name for name in names if isinstance(name, str))
