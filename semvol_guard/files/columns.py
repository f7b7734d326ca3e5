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
from semvol_guard.files.conversations import is_message
from semvol_guard.files.values import in_cell, is_blank, is_missing


class _Beside(NamedTuple):
    """A pattern of column names, used only if some column matches `other` and none `unless`."""

    names: str
    other: str = ".*"
    unless: str = "(?!)"

    def holds(self, names: Collection[str]) -> bool:
        """Whether the pattern applies to a record with these columns."""
        fit, barred = (any(re.fullmatch(p, n) for n in names) for p in (self.other, self.unless))
        return fit and not barred


Roles = Mapping[str, tuple[str | _Beside, ...]]
"""For each role, patterns of names, the likeliest first. Names that fit one pattern are a tie."""

# LangSmith nests a user's own names under these, or joins them on with "." or "_".
_GROUPS = ("inputs", "outputs", "reference_outputs")
_INPUT, _OUTPUT = r"inputs?_(?!tokens|ids|context).+", r"outputs?_(?!tokens|ids).+"
# Columns that only a run has. Its outputs are what a model said, where an example's are the truth.
_RUN = (
    "execution_time|latency(_?ms)?|start_?time|run_type|trace_?id|feedback_.+|reference_example_id"
)
_ANSWER = "(answer|response|output|result|text|content)"
# A model's message, or the text of one that was flattened into columns.
_REPLY = "(messages?|choices|generations|.+_content)"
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
        # These rank lower because, beside one of the above, they hold what some model said.
        "answers",
        _Beside("answer", unless="samples|served"),
        _Beside(f"reference_(?!context)(outputs_)?{_REPLY}", _INPUT),
        _Beside("reference_(?!context|.*_id$).+", _INPUT),
        _Beside("responses", "queries"),
        _Beside(f"outputs?_{_ANSWER}", _INPUT, unless=_RUN),
        _Beside(f"outputs?_{_REPLY}", _INPUT, unless=_RUN),
        _Beside(_OUTPUT, _INPUT, unless=_RUN),
        _Beside("outputs?|target", "inputs?", unless=_RUN),
        _Beside("target", "inputs?"),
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
        f"outputs?_{_REPLY}",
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
            group = {"message": group} if is_message(group) else group
            # An empty group keeps its name, or outputs would stand in for empty references.
            fields |= _spread(name, group) or {name: None}
        elif name == key or name not in fields:
            fields |= _arguments(item) if name == "input" else {name: item}
    return fields


def _spread(name: str, group: Mapping[Any, Any]) -> dict[str, Any]:
    return {field_name(f"{name} {inner}"): each for inner, each in group.items()}


def _arguments(item: Any) -> dict[str, Any]:
    """The fields of an `input`, which Langfuse may nest. Its question or sole field is `input`."""
    group = in_cell(item)
    if not isinstance(group, Mapping):
        return {"input": item}
    if group.keys() == {"args", "kwargs"} and isinstance(group["kwargs"], Mapping):
        args = in_cell(group["args"])  # Langfuse's record of a decorated function's call
        first = {"input": args[0]} if isinstance(args, list | tuple) and args else {}
        if not (group := {**first, **group["kwargs"]}):
            return {"input": item}
        if first and len(group) == 1:
            return _arguments(args[0])
    # Parquet gives each row the keys of all rows, so the null ones are dropped.
    fields = _spread("input", {key: each for key, each in group.items() if not is_missing(each)})
    asked = [n for each in _QUESTION[:-1] for n in fields if re.fullmatch(each, n[len("input_") :])]
    # A frame that was saved column by column has the numbers of its rows as keys.
    sole = [name for name in fields if len(fields) == 1 and not _NUMBER.search(name)]
    if not (names := asked or sole):
        return {"input": item}
    # Rename the question to `input`, or it would outrank the plain `input` of other rows.
    question = fields.pop(names[0]) if len(set(names)) == 1 else fields[names[0]]
    return {**fields, "input": question}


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

    def check_given(self, source: str, header: Collection[str] = ()) -> None:
        """Raise an InputError if the user named a column that no header or record has had."""
        self._seen |= dict.fromkeys(filter(None, header))
        # What the cells of a group hold is not known from the header.
        groups = tuple(f"{name}_" for name in header if name in (*_GROUPS, "input"))
        for role, name in self.given.items():
            known = name in self._seen or name.startswith(groups)
            if name and not known and not numbered(self._seen, name):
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
                    if not pattern.holds(names):
                        continue
                    pattern = pattern.names
                for name in filter(re.compile(pattern).fullmatch, free):
                    ranked.setdefault(role, {}).setdefault(name, rank)
        return ranked


def listed(names: Collection[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(list(names)[:20]) + ", ..." * (len(names) > 20) or "nothing"
