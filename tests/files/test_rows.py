import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard import InputError
from semvol_guard.files.rows import read_rows
from semvol_guard.files.values import as_label, as_texts

ROW = {"question": "Who, then?", "answer": "7", "samples": ["7", "it's 8"], "label": 1}
LINE = json.dumps(ROW)
HEADER = "question,answer,sample_1,sample_2,label\n"
CELLS = '"Who, then?",7,7,it\'s 8,1\n'


def read(tmp_path, text, name="f.txt"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return list(read_rows(tmp_path / name))


@pytest.mark.parametrize(
    "text",
    [
        LINE,
        f"\n\n{LINE}\n\n",
        json.dumps(LINE),
        json.dumps([ROW], indent=2),
        json.dumps({"model": "m", "rows": [ROW]}, indent=2),
        '{"Question": "Who, then?", "ANSWER": 7, "Samples": [7, "it\'s 8"], "Label": true}',
        HEADER + CELLS,
        HEADER + "\n,,,,\n" + CELLS.replace("\n", ",,\n") + HEADER,
        "[Export] of each question\n\n" + HEADER + CELLS,
        "Question\n" + HEADER + CELLS,
        "sep=;\nQuestion;Answer;Sample 10;Sample 9;LABEL\nWho, then?;7;it's 8;7;Yes\n",
        'question\tanswer\tsamples\tlabel\nWho, then?\t7\t["7", "it\'s 8"]\tTRUE\n',
        'question, answer, sample1, sample2, sample3, label\n"Who, then?", 7, 7, "it\'s 8", ,1.0\n',
        pd.DataFrame([ROW]).to_csv(),
        pd.DataFrame([{**ROW, "samples": np.array(ROW["samples"])}]).to_csv(),
    ],
)
def test_every_layout_gives_the_same_row(tmp_path, text):
    (row,) = read(tmp_path, text)
    assert (row.question, row.answer, list(row.samples), row.label) == tuple(ROW.values())


def test_version_1_recordings_open():
    first, logged, question = read_rows(Path(__file__).parents[1] / "formats/recording_v1.jsonl")
    assert (first.answer, first.label, first.references) == ("Lima", 0, ("Lima",))
    assert (logged.kind, logged.label, logged.extra) == ("answers", None, {"model": "example"})
    assert (question.kind, question.line, question.rewrite_answers[2]) == ("questions", 3, "France")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'{LINE}\n\n{{"answer": "a"}}', "line 3: the field 'samples' is missing"),
        ('{"question": "q", "samples": ["a"]}', "line 1: the field 'answer' is missing"),
        ('{"rewrites": ["a"]}', "'question' is missing"),
        (json.dumps({**ROW, "samples": "a, b"}), "'samples' must be a list"),
        (json.dumps({**ROW, "samples": "['a' 'b' ... 'z']"}), "'samples' must be a list"),
        (json.dumps({**ROW, "samples": ["a", None]}), "'samples' has no text as its item 2"),
        (json.dumps({**ROW, "label": 0.5}), "'label' must be 1"),
        (json.dumps({**ROW, "version": 2}), "Upgrade"),
        ('{"question": "q", "rewrites": ["a"], "rewrite_answers": [1, 2]}', "'rewrite_answers'"),
        (f"{LINE}\n12", "line 2: a row must be an object"),
        ("Title\n" + HEADER + '"two\nlines",a,b,c,0\nq,a,b,c,maybe', "line 5: the field 'label'"),
        (HEADER + "Who, then?,7,7,8,1", "line 2: the row has 6 cells"),
        (HEADER + '"Who,7,7,8,1\n' + CELLS, "line 2: the row's quotes"),
        ("question,answer,Answer\n", "two columns are named 'answer'"),
        ("name,age\nAda,36", "no header"),
        (HEADER, "no rows"),
        ("", "no rows"),
    ],
)
def test_a_bad_row_is_named_by_file_line_and_field(tmp_path, text, message):
    with pytest.raises(InputError, match=f"f.txt.*{message}"):
        read(tmp_path, text)


def test_quotes_in_unquoted_tsv_are_text(tmp_path):
    text = 'question\tanswer\tsample_1\n"Fine" means?\ta\tb\n"Open\ta\tb\nA 5" nail?\ta\tb\n'
    rows = [(row.line, row.question) for row in read(tmp_path, text)]
    assert rows == [(2, '"Fine" means?'), (3, '"Open'), (4, 'A 5" nail?')]


def test_rows_without_a_question_are_read_with_one_warning(tmp_path, caplog):
    assert len(read(tmp_path, '{"answer": "a", "samples": ["b"]}\n' * 3)) == 3
    assert caplog.text.count("has no 'question'") == 1


def test_empty_structured_and_long_answers_are_kept(tmp_path):
    (row,) = read(tmp_path, json.dumps({**ROW, "answer": "", "samples": ["", {"city": "Åre"}]}))
    assert (row.answer, row.samples) == ("", ("", '{"city": "Åre"}'))
    assert len(read(tmp_path, HEADER + f"q,a,{'x' * 150_000},b,0")[0].samples[0]) == 150_000


TEXTS = st.text(st.sampled_from("ab ,;|\t\n\"'\\[]é"), min_size=1).map(str.strip).filter(bool)


@given(st.lists(st.lists(TEXTS, min_size=3, max_size=3), min_size=1), st.sampled_from(",;\t|"))
def test_any_text_survives_a_table(tmp_path_factory, table, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["question", "answer", "sample_1"], *table])
    rows = read(tmp_path_factory.getbasetemp(), text.getvalue())
    assert [[row.question, row.answer, *row.samples] for row in rows] == table


@pytest.mark.parametrize("write", [json.dumps, repr, lambda texts: str(np.array(texts))])
@given(texts=st.lists(TEXTS, min_size=1))
def test_any_list_survives_a_cell(write, texts):
    assert list(as_texts(write(texts))) == texts


@pytest.mark.parametrize(
    ("label", "values"),
    [
        (1, [1, 1.0, True, np.True_, " Yes", "TRUE", "1,0", "1.00E+00"]),
        (0, [0, False, "no", "False", "0.0"]),
        (None, [None, "", float("nan"), "N/A", pd.NA]),
    ],
)
def test_labels(label, values):
    assert {as_label(value) for value in values} == {label}


@pytest.mark.parametrize(
    ("column", "label"),
    [
        ("Correct (Y/N)", 0),
        ("Correct (1/0)", 0),
        ("Grade (1 = correct, 0 = wrong)", 0),
        ("Grade (1 = wrong, 0 = correct)", 1),
    ],
)
def test_a_labels_header_says_what_1_means(column, label):
    row = {"question": "Q?", "answer": "a", "samples": ["a"], column: 1}
    assert next(read_rows([row], {"label": column})).label == label
