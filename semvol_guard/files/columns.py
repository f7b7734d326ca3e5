"""Which column plays which role: the names that people and tools use, and the user's choice."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from semvol_guard._errors import ConfigurationError, InputError
from semvol_guard.files.values import in_cell, is_blank, is_missing


class _Beside(NamedTuple):
    """Names that have a role only next to another column, which tells whose export this is."""

    names: str
    other: str


Roles = Mapping[str, tuple[str | _Beside, ...]]
"""For each role, patterns of names, the likeliest first. Names that fit one pattern are a tie."""

# LangSmith nests a user's own names under these, or joins them on with "." or "_".
_GROUPS = ("inputs", "outputs", "reference_outputs")
_INPUT, _OUTPUT = r"inputs?_(?!tokens|ids|context).+", r"outputs?_(?!tokens|ids).+"
_ANSWER = "(answer|response|output|result|text|content)"
_QUESTION = (
    "question",
    "query",
    "questions|queries",
    "(user|inputs?)_?(question|query|input|prompt)|question_?text",
    "prompts?|instruction|inputs?",
    "(inputs?_)?messages",
    _INPUT,
)
_CONTEXT = (
    "context",
    "passage",
    "(inputs?_)?contexts?|passages",
    "retriev(ed|al)_?contexts?",
    "reference_?contexts?",
)
_RIGHT = "(expected|correct|right|true|gold|golden|ideal|target|human|ground_?truth)"
_TRUTH = (
    "reference|ground_?truths?|expected|gold|ideal|answer_?key"
    f"|{_RIGHT}_?(answer|response|output|result)s?|reference_?(outputs_)?(answer|response|output)s?"
    # "Answer correct" would be a label.
    f"|answers?_(?!correct|right|true){_RIGHT}"
)

QUESTIONS: Roles = {
    "question": _QUESTION,
    "context": _CONTEXT,
    "references": (
        "references",
        _TRUTH,
        _Beside("targets?", "answers?"),
        # Beside one of the above, these hold what some model said.
        "answers",
        "answer",
        _Beside(r"reference_(?!context).+", _INPUT),
        _Beside("responses", "queries"),
        _Beside(f"outputs?_{_ANSWER}", _INPUT),
        _Beside(_OUTPUT, _INPUT),
        _Beside("outputs?|target", "inputs?"),
    ),
    "ambiguous": ("ambiguous", "require_clarification", "is_ambiguous"),
    "label": ("label",),
}
ROWS: Roles = {
    "question": _QUESTION,
    "answer": (
        # In UQLM's tables, "answer" is the right one.
        _Beside("responses?", "sampled_responses"),
        "answer",
        f"responses?|outputs?|actual_?output|outputs?_{_ANSWER}",
    ),
    "samples": ("samples", "(outputs?_)?(samples|sampled_responses|multi_responses)"),
    "rewrites": ("rewrites",),
    "rewrite_answers": ("rewrite_answers",),
    "label": ("label", "(is|answer|response)_(correct|wrong)"),
    "references": ("references", "reference", "ground_truth", "reference_answer"),
    "context": (*_CONTEXT, "(inputs?_)?messages"),
    "fields": ("fields",),
    "review": ("review",),
}

_NUMBER = re.compile(r"s?_?(\d{1,6})$")


@lru_cache(maxsize=1024)
def field_name(name: str) -> str:
    """A header or key in lower case with underscores: "Sample 1" gives "sample_1"."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def named_fields(value: Any, where: str) -> dict[str, Any]:
    """An object with its keys as `field_name` gives them, and LangSmith's groups spread out."""
    if isinstance(value, str):
        # Some exports, CLAMBER among them, encode each row twice.
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: a row must be an object with named fields, not {value!r:.60}.")
    fields: dict[str, Any] = {}
    for key, item in value.items():
        name = field_name(str(key))
        if name in _GROUPS and isinstance(group := in_cell(item), Mapping):
            fields |= {field_name(f"{name} {inner}"): each for inner, each in group.items()}
        elif name == key or name not in fields:
            fields[name] = item
    return fields


def numbered(names: Iterable[str], stem: str) -> list[str]:
    """The names such as "sample_1" and "samples2" that have this stem, in their numbers' order."""
    found = ((_NUMBER.search(name), name) for name in names if name.startswith(stem[:-1]))
    stems = (stem, stem.removesuffix("s"))
    return [n for _, n in sorted((int(m[1]), n) for m, n in found if m and n[: m.start()] in stems)]


class Columns:
    """Finds the column of each role in the records of one file.

    Attributes:
        given: The user's choice of a name for some roles. An empty name means no column.
    """

    def __init__(self, roles: Roles, given: Mapping[str, str] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise ConfigurationError(f"columns must be a dict of roles and names, not {given!r}.")
        self.roles = roles
        self.given = {self._role(role): field_name(str(n)) for role, n in (given or {}).items()}
        self._ranked = lru_cache(maxsize=64)(self._rank)
        self._outranked: set[tuple[str, str]] = set()
        self._seen: dict[str, None] = {}

    def known(self, names: Iterable[str]) -> set[str]:
        """Those of the names that could have a role."""
        names = tuple(names)
        ranked = {name for ranks in self._ranked(names).values() for name in ranks}
        stems = {*self.roles, *filter(None, self.given.values())}
        lists = {name for stem in stems for name in numbered(names, stem)}
        return ranked | lists | (set(names) & set(_GROUPS))

    def candidates(self, role: str, names: Iterable[str]) -> list[str]:
        """Those of the names that could have this role, the likeliest first."""
        return list(self._ranked(tuple(names)).get(role, ()))

    def learn(self, fields: Mapping[str, Any]) -> None:
        """Rule out, for the whole file, each column that stands here beside a likelier one."""
        for role, ranks in self._ranked(tuple(fields)).items():
            present = {name: rank for name, rank in ranks.items() if not is_missing(fields[name])}
            self._outranked |= {(role, n) for n in present if present[n] > min(present.values())}

    def choose(self, fields: Mapping[str, Any], where: str) -> dict[str, str]:
        """The column of each role that the record has. A tie raises an InputError."""
        if self.given and len(self._seen) < 1000:
            self._seen |= dict.fromkeys(fields)
        chosen = {}
        for role, ranks in self._ranked(tuple(fields)).items():
            names = [name for name in ranks if (role, name) not in self._outranked]
            best = [name for name in names if ranks[name] == ranks[names[0]]]
            filled = [name for name in best if not is_blank(fields[name])]
            if len(filled) > 1 and len({str(fields[name]) for name in filled}) > 1:
                raise InputError(
                    f"{where}: the columns {' and '.join(map(repr, filled))} could each be the "
                    f"{role}. Choose one, as in --column {role}={filled[0]}."
                )
            if best:
                chosen[role] = (filled or best)[0]
        return chosen

    def check_given(self, source: str, header: Iterable[str] = ()) -> None:
        """Raise an InputError if the user named a column that no header or record has had."""
        self._seen |= dict.fromkeys(filter(None, header))
        for role, name in self.given.items():
            if name and name not in self._seen and not numbered(self._seen, name):
                raise InputError(
                    f"{source} has no column '{name}' to take as the {role}. It has: "
                    f"{listed(self._seen)}."
                )

    def _role(self, word: object) -> str:
        name = field_name(str(word))
        role = name if name in self.roles else f"{name}s"
        if role not in self.roles:
            raise ConfigurationError(
                f"A column's role must be one of {', '.join(self.roles)}, not {word!r}."
            )
        return role

    def _rank(self, names: tuple[str, ...]) -> dict[str, dict[str, int]]:
        ranked = {role: {name: 0} for role, name in self.given.items() if name and name in names}
        free = [name for name in names if name not in self.given.values()]
        for role, patterns in self.roles.items():
            for rank, pattern in enumerate(() if role in self.given else patterns):
                if isinstance(pattern, _Beside):
                    if not any(re.fullmatch(pattern.other, name) for name in names):
                        continue
                    pattern = pattern.names
                for name in filter(re.compile(pattern).fullmatch, free):
                    ranked.setdefault(role, {}).setdefault(name, rank)
        return ranked


def listed(names: Collection[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(list(names)[:20]) + ", ..." * (len(names) > 20) or "nothing"
