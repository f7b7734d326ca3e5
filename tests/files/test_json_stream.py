import io
import json
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard import InputError
from semvol_guard.files.formats import json_stream
from semvol_guard.files.formats.json_stream import json_values

VALUES = st.recursive(
    st.none() | st.booleans() | st.floats(allow_nan=False) | st.text(), st.lists, max_leaves=5
)
OBJECTS = st.lists(st.dictionaries(st.text(max_size=3), VALUES, max_size=3), max_size=4)


def read(text):
    return list(json_values("", io.StringIO(text), "f"))


@given(OBJECTS, st.integers(1, 9), st.sampled_from([None, 2]), st.booleans())
def test_values_survive_being_read_in_any_pieces(objects, piece, indent, escaped):
    lines = "\n".join(json.dumps(item, ensure_ascii=escaped) for item in objects)
    with mock.patch.object(json_stream, "PIECE", piece):
        assert read(lines) == list(enumerate(objects, 1))
        listed = read(json.dumps(objects, indent=indent, ensure_ascii=escaped))
    assert [value for _, value in listed] == objects


def test_lines_are_counted_through_blanks_comments_and_indentation():
    text = '\n// note\n[\n {\n  "a": 1\n },\n\n {"a": 2},\n]\n'
    assert read(text) == [(4, {"a": 1}), (8, {"a": 2})]


@pytest.mark.parametrize("bad", ['{"a": "b" "c"}', '{"a": [1,]}', "{'a': 1}", '{"a":' + "[" * 9999])
def test_a_bad_row_is_named_without_reading_the_rest(bad):
    file = io.StringIO('{"a": 1}\n' + bad + "\n" + '{"a": 1}\n' * 50_000)
    with pytest.raises(InputError, match="f, line 2"):
        list(json_values("", file, "f"))
    assert file.tell() < 100_000


def test_a_list_on_one_line_is_streamed():
    file = io.StringIO(json.dumps([{"a": "x" * 100}] * 20_000))
    next(json_values("", file, "f"))
    assert file.tell() <= json_stream.PIECE


def test_a_list_that_was_cut_between_rows_is_refused():
    with pytest.raises(InputError, match="ends before"):
        read('[{"a": 1},\n')
