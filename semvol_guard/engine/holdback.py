"""Which chunks of a stream may be shown before the verdict."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Generic, TypeVar

from semvol_guard.core.messages import Reply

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
        text: The reply's text that has been let through.
        unfinished: The end of that text, if it came in one chunk with a tool call.
        holds_calls: A tool call may be withheld.
    """

    def __init__(self, *, json: bool, tool_calls: bool) -> None:
        self.held: list[Chunk] = []
        self.text = self.unfinished = ""
        self.holds_calls, self._json = tool_calls, json
        self._waiting, self._closed = "", False

    @property
    def shown(self) -> bool:
        """Whether some of the reply's text has been let through."""
        return bool(self.text)

    def admit(
        self, chunk: Chunk, text: str, *, calls_tool: bool = False, tied: bool = False
    ) -> list[Chunk]:
        """The chunks that may be shown now.

        A chunk is `tied` if it would belong to a tool call that followed it, as reasoning does.
        It waits for the next text.
        """
        waits = self.holds_calls and (tied or (bool(self.held) and not text))
        self.held.append(chunk)
        self._waiting += text
        if calls_tool and self.holds_calls and not self._closed:
            self._closed, self.unfinished = True, text
        if self._closed or waits:
            return []
        if self._json and not self.shown and self._waiting:
            start = _unfenced(self._waiting.lstrip())
            self._closed = bool(_JSON.match(start))
            if self._closed or _TOO_EARLY_TO_TELL.fullmatch(start):
                return []
        self.text, self._waiting = self.text + self._waiting, ""
        admitted, self.held = self.held, []
        return admitted


def correction_in(addition: str, remedies: Sequence[Reply]) -> Reply | None:
    """The last remedy's reply that `addition` quotes in full, if there is one."""
    quoted = (each for each in reversed(remedies) if each.text.strip() in addition)
    return next((each for each in quoted if each.text.strip()), None)


def _unfenced(text: str) -> str:
    if _FENCE.startswith(text):
        return ""
    return text.removeprefix(_FENCE).removeprefix("```").lstrip()
