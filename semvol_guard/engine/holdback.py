"""Which chunks of a stream may be shown before the verdict."""

from __future__ import annotations

import re
from typing import Generic, TypeVar

Chunk = TypeVar("Chunk")

_FENCE = "```json"
# Not a Markdown link or a citation, which also begin with a bracket.
_JSON = re.compile(r'\{|\[\s*(?:[][{"]|[-\d.]+\s*,)')
_TOO_EARLY_TO_TELL = re.compile(r"(?:\[\s*[-\d.]*\s*)?")


class Holdback(Generic[Chunk]):
    """Lets prose through, and holds what could not be amended once it was shown.

    That is JSON, which words after it would break, and a tool call that may be withheld.

    Attributes:
        held: What has not been shown. Once something is held for good, so is all that follows.
        shown: Some of the reply's text has been let through.
    """

    def __init__(self, *, json: bool, tool_calls: bool) -> None:
        self.held: list[Chunk] = []
        self.shown = False
        self._json, self._tool_calls = json, tool_calls
        self._opening, self._closed = "", False

    def admit(self, chunk: Chunk, text: str, *, calls_tool: bool = False) -> list[Chunk]:
        """The chunks that may be shown now."""
        self.held.append(chunk)
        self._closed |= calls_tool and self._tool_calls
        if self._closed:
            return []
        if self._json and not self.shown and (opening := self._opening + text):
            self._opening, start = opening, _unfenced(opening.lstrip())
            self._closed = bool(_JSON.match(start))
            if self._closed or _TOO_EARLY_TO_TELL.fullmatch(start):
                return []
        self.shown |= bool(text)
        admitted, self.held = self.held, []
        return admitted


def _unfenced(text: str) -> str:
    if _FENCE.startswith(text):
        return ""
    return text.removeprefix(_FENCE).removeprefix("```").lstrip()
