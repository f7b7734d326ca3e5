"""Texts, lists and labels, as JSON, spreadsheets and data frames write them.

Each function raises a ValueError that completes the sentence "The field ...".
"""

from __future__ import annotations

import ast
import json
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from typing import Any

from semvol_guard.files.conversations import constructed, last_question, last_reply, stored_messages

_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
_VERDICTS = {
    **dict.fromkeys(["wrong", "incorrect", "hallucinated", "hallucination", "fail", "failed"], 1),
    **dict.fromkeys(["right", "correct", "factual", "pass", "passed"], 0),
    **dict.fromkeys(["ambiguous", "unclear"], 1),
    **dict.fromkeys(["unambiguous", "clear"], 0),
}
_NO_LABEL = ("", "-", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "\\n")
_QUOTED = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_QUOTED_ITEMS = re.compile(rf"[\[(](?:\s*+(?:{_QUOTED})\s*+,?)*+\s*+[\])]")
_SPACED_NUMBERS = re.compile(
    r"\[(?:\s*+(?:-?\d++\.?\d*+(?:e[+-]\d++)?|True|False)(?=[\s\]]))++\s*+\]"
)
# How NumPy prints an array, or a value that came out of one.
_NUMPY = re.compile(r"(?:np\.|numpy\.)?array|list|(?:np|numpy)\.(?:str_|bool_?|u?int\d+|float\d+)")
# In a column of such a name, 1 and true mean the opposite of a label's 1.
_SAYS_RIGHT = re.compile(
    r"(?<!not_)(?<![a-z])(is)?(correct(ness)?|right|accurate|clear|pass(ed)?)"
    r"(_(y|n|yes|no|t|f|true|false|[01]))*$"
)
# A header may spell out its code, as in "Grade (1 = correct, 0 = wrong)".
_LEGEND = re.compile(rf"(?:^|_)1_({'|'.join(_VERDICTS)})(?:_|$)")
_HOLDS_MESSAGE = re.compile(r"""\s*[\[{].*?["'](role|type)["']:""", re.DOTALL)


def is_missing(value: Any) -> bool:
    """Whether a value is null, or the NaN that a data frame has in its place."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_blank(value: Any) -> bool:
    """Whether a value is missing or an empty cell."""
    return is_missing(value) or (isinstance(value, str) and not value.strip())


def as_text(value: Any) -> str:
    """A text as it is, a model's message as its text, and any other value as its JSON."""
    if _HOLDS_MESSAGE.match(str(value)) and (reply := as_reply(value)):
        return reply
    if isinstance(value, str | Decimal):
        return str(value)
    if isinstance(value, date | time) and str(value) != "NaT":
        return str(value).removesuffix(" 00:00:00")
    if not is_missing(value):
        with suppress(TypeError, ValueError):
            return json.dumps(value, ensure_ascii=False, default=_plain)
    raise ValueError(f"must be a text, not {_shown(value)}")


def as_texts(value: Any) -> tuple[str, ...]:
    """The texts of a list, which may be written out in one cell."""
    value = in_cell(value)
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping):
        raise ValueError(f'must be a list such as ["one", "two"], not {_shown(value)}')
    items = list(value)
    for place, item in enumerate(items, 1):
        if is_missing(item):
            raise ValueError(f"has no text as its item {place}")
    return tuple(map(as_text, items))


def as_passage(value: Any) -> str:
    """A text, or a list of texts or documents as one."""
    items = in_cell(value)
    if not isinstance(items, list | tuple):
        return as_text(value)
    texts = [constructed(i).get("page_content", i) if isinstance(i, Mapping) else i for i in items]
    return "\n\n".join(as_text(text) for text in texts if not is_blank(text))


def as_messages(value: Any) -> list[dict[str, Any]]:
    """Each message's `role`, `content` and any `tool_calls`, or nothing if this is no conversation.

    Content blocks stay as they are, for `core.context.as_turns` to read.
    """
    with suppress(TypeError, RecursionError):
        return stored_messages(in_cell(value))
    return []


def as_question(value: Any) -> tuple[str, list[dict[str, Any]]]:
    """A question's text and earlier messages. In a conversation, it is the user's last words."""
    return last_question(as_messages(value)) or (as_text(value), [])


def as_reply(value: Any) -> str | None:
    """The text of the model's message, if the value is one or a conversation that ends with one."""
    return last_reply(as_messages(value))


def as_label(value: Any, column: str = "label") -> int | None:
    """1 for wrong or ambiguous, 0 for the opposite, or None for no label."""
    word = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    word = re.sub(r"^\+?([01])([.,]0*)?(e[+-]?0+)?$", r"\1", word)
    if word in _YES or word in _NO:
        legend = _LEGEND.search(column)
        says_right = not _VERDICTS[legend[1]] if legend else bool(_SAYS_RIGHT.search(column))
        return int((word in _YES) != says_right)
    if word not in _VERDICTS and word not in _NO_LABEL:
        raise ValueError(
            "must be 1, true, yes, wrong or ambiguous, or else 0, false, no, correct or clear, "
            f"not {_shown(value)}"
        )
    return _VERDICTS.get(word)


def in_cell(value: Any) -> Any:
    """The list or object that JSON, Python or NumPy wrote as a text, or else the value itself."""
    if not isinstance(value, str):
        return value.tolist() if hasattr(value, "tolist") else value
    cell = value.strip()
    if not cell.endswith(("]", "}", ")")):
        return value
    with suppress(ValueError, RecursionError):
        return json.loads(cell, strict=False)
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        # NumPy puts no commas between items, and Python would join such texts into one.
        if _QUOTED_ITEMS.fullmatch(cell):
            return [_literal(item) for item in re.findall(_QUOTED, cell)]
        if _SPACED_NUMBERS.fullmatch(cell):
            return cell[1:-1].split()
        if cell.startswith(("[", "{", "array(")) and "..." not in re.sub(_QUOTED, "", cell):
            parted = re.sub(rf"({_QUOTED})|(?<=\}})\s+(?=\{{)", lambda m: m[1] or ",", cell)
            if isinstance(found := _literal(parted), list | dict):
                return found
    return value


class _WithoutNumPy(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        known = node.args and _NUMPY.fullmatch(ast.unparse(node.func))
        return self.visit(node.args[0]) if known else node


def _literal(source: str) -> Any:
    # Otherwise Python would warn of a cell's invalid escapes as if they were in the program.
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(_WithoutNumPy().visit(ast.parse(source, mode="eval")))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError


def _shown(value: Any) -> str:
    return "null" if value is None else f"{value!r:.60}"
