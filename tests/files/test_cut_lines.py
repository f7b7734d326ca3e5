"""JSON Lines in which a full disk or a kill cut a row short."""

import io
import json
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard import InputError
from semvol_guard.files.formats import json_stream
from semvol_guard.files.rows import read_rows

CUT = {
    "version": 1,
    "question": 'Où est "東京" 🗼?\x01\\',
    "answer": '{"version": 1, "question": "?"}',
    "samples": ["a", "b"],
    "spent": [{"cost": -1.5e-07, "model": None}, {"a": True, "b": False}],
    # An object that ends the row, and begins as a row does.
    "verdict": {"version": 1, "route": "pass", "question": "Q?", "answer": "a", "samples": ["a"]},
}


def line(question):
    row = {"version": 1, "question": question, "answer": "a", "samples": ["a"]}
    return json.dumps(row).encode() + b"\n"


def questions(tmp_path, content):
    (tmp_path / "log.jsonl").write_bytes(content)
    return [(row.line, row.question) for row in read_rows(tmp_path / "log.jsonl")]


@pytest.mark.parametrize(
    ("before", "after", "kept", "named"),
    [
        (line("A"), b"", [(1, "A")], 2),
        (line("A"), b"\n" + line("B"), [(1, "A"), (3, "B")], 2),
        (line("A"), line("B") + line("C"), [(1, "A"), (2, "B"), (3, "C")], 2),
        (b"", b"\r\n" + line("B"), [(2, "B")], 1),
        (b"", line("B"), [(1, "B")], 1),
    ],
    ids=["last", "between", "joined", "first", "first and joined"],
)
def test_a_cut_at_any_byte_costs_that_row_and_one_warning(
    tmp_path, caplog, before, after, kept, named
):
    row = json.dumps(CUT, ensure_ascii=False).encode()
    for end in range(1, len(row)):
        caplog.clear()
        assert questions(tmp_path, before + row[:end] + after) == kept, row[:end]
        [warning] = caplog.messages
        assert f"log.jsonl, line {named}: the row breaks off" in warning


def test_cuts_in_a_row_are_each_named(tmp_path, caplog):
    cut = line("cut")[:30]
    content = line("A") + cut + b"\n" + cut + cut + line("B")
    assert questions(tmp_path, content) == [(1, "A"), (3, "B")]
    assert [message.split(", ")[1][:6] for message in caplog.messages] == ["line 2", "line 3"]


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=6,
)


@given(st.lists(VALUES, min_size=3, max_size=3), st.data(), st.sampled_from(["", "\n"]))
def test_any_row_may_be_cut_and_read_in_any_pieces(values, data, gap):
    rows = [{"number": n, "value": value} for n, value in enumerate(values)]
    first, cut, last = map(json.dumps, rows)
    text = f"{first}\n{cut[: data.draw(st.integers(1, len(cut) - 1))]}{gap}{last}\n"
    with mock.patch.object(json_stream, "PIECE", data.draw(st.integers(1, 99))):
        found = [value for _, value in json_stream.json_values("", io.StringIO(text), "f")]
    assert found == [rows[0], rows[2]]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (line("A") + b'{"question": "B" "answer": "b"}\n' + line("C"), 2),
        (line("A") + b'{"question": "B", "answer": "{"a": 1}"}\n', 2),
        (line("A") + b'{"messages": [{"a": 1} {"a": 2}]}\n', 2),
        (line("A") + b'{"question": "two\nlines", "answer": "b"}\n' + line("C"), 2),
        (line("A") + b"Traceback\n" + line("C"), 2),
        (line("A")[:-2], 1),
        (line("A")[:-2] + b"\n" + line("B")[:-2], 1),
        (b"[\n" + line("A") + b"," + line("B")[:20] + b"\n]", 3),
        (b'{"rows": [\n' + line("A")[:-1] + b",\n" + line("B"), 1),
        (json.dumps(CUT, indent=1).encode()[:-9], 1),
    ],
)
def test_a_malformed_file_is_still_refused(tmp_path, caplog, content, named):
    with pytest.raises(InputError, match=f"line {named}: the row is not valid JSON"):
        questions(tmp_path, content)
    assert not caplog.messages


def test_windows_1252_is_not_taken_for_a_cut(tmp_path):
    content = line("A").replace(b'"A"', '"Café{name} né"'.encode("cp1252"))
    assert questions(tmp_path, content) == [(1, "Café{name} né")]
