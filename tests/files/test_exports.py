"""Files from pandas, NumPy, spreadsheets and the field's own tools."""

import datetime
import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from llama_index.core.evaluation import QueryResponseDataset

from semvol_guard import ConfigurationError, InputError
from semvol_guard.files import unpacking
from semvol_guard.files.questions import read_questions
from semvol_guard.files.rows import read_rows
from semvol_guard.files.values import as_label, as_texts

ASKED = [("Où, then?", ("Lima",)), ("Is 2 > 3: yes | no?", ("no",))]
ROWS = [
    {"question": "Où, then?", "answer": "7", "samples": ["7", "it's 8"], "label": 1},
    {"question": "Why?", "answer": "no", "samples": ["no", "1.10"], "label": 0},
]
WRITERS = {
    "f.csv": lambda frame, path: frame.to_csv(path),
    "f.csv.gz": lambda frame, path: frame.to_csv(path),
    "f.xlsx": lambda frame, path: frame.to_excel(path, startrow=2),
    "f.parquet": lambda frame, path: frame.to_parquet(path),
    "f.jsonl.gz": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "f.yaml": lambda frame, path: path.write_text(yaml.safe_dump(frame.to_dict("records"))),
    "lists.json": lambda frame, path: path.write_text(json.dumps(frame.to_dict("list"))),
    **{
        f"{orient}.json": lambda frame, path, orient=orient: frame.to_json(path, orient=orient)
        for orient in ("columns", "index", "split", "table", "records")
    },
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="f.txt"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def asked(source, **columns):
    return [(each.text, each.references) for each in read_questions(source, columns)]


def plain(source, **columns):
    return [
        {"question": r.question, "answer": r.answer, "samples": list(r.samples), "label": r.label}
        for r in read_rows(source, columns)
    ]


@pytest.mark.parametrize("name", WRITERS)
def test_whatever_pandas_writes(tmp_path, name):
    frame = pd.DataFrame(
        [{"Question": q, "Expected Answer": right, "Answer": "old"} for q, (right,) in ASKED]
    )
    WRITERS[name](frame, tmp_path / name)
    assert asked(tmp_path / name) == ASKED
    WRITERS[name](pd.DataFrame(ROWS), tmp_path / name)
    assert plain(tmp_path / name) == ROWS


@pytest.mark.parametrize("name", ["f.csv", "f.xlsx", "f.parquet", "columns.json", None])
def test_squad_through_pandas(tmp_path, name):
    answers = [{"text": ["Lima", "it's Lima"], "answer_start": [1, 2]}]
    answers.append({"text": [], "answer_start": []})
    frame = pd.DataFrame({"context": "P", "question": ["A?", "B?"], "answers": answers})
    # As from the Hugging Face hub, which leaves arrays inside each dict.
    source = pd.read_parquet(io.BytesIO(frame.to_parquet()))
    if name:
        WRITERS[name](source, tmp_path / name)
        source = tmp_path / name
    assert asked(source) == [("A?", ("Lima", "it's Lima")), ("B?", ())]


@pytest.mark.parametrize(
    "record",
    [
        {"Question": "Q?", "Correct answer": "a", "Answer 1": "old"},
        {"question": "Q?", "answer": "old", "ground_truth": "a"},
        {"question": "Q?", "answer": "a", "reference_url": "u", "input_tokens": 3},
        {"question": "Q?", "expectedOutput": "a", "gold": "a"},
        # LangSmith: a data set as JSON Lines and as CSV, then an experiment in its two forms
        {"inputs": {"question": "Q?"}, "outputs": {"answer": "a"}, "metadata": {}},
        {"inputs": {"messages": [{"role": "user", "content": "Q?"}]}, "outputs": {"x": "a"}},
        {"input_question": "Q?", "output_answer": "a"},
        {"inputs.topic": "Q?", "outputs.x": "old", "reference.x": "a", "feedback.ok": 1},
        {
            "inputs": {"question": "Q?"},
            "reference_outputs": {"answer": "a"},
            "outputs": {"answer": "old"},
        },
    ],
)
@pytest.mark.parametrize("name", ["f.csv", "records.json"])
def test_the_right_answer_is_told_from_a_models(tmp_path, record, name):
    WRITERS[name](pd.DataFrame([record]), tmp_path / name)
    assert asked(tmp_path / name) == [("Q?", ("a",))]


@pytest.mark.parametrize(
    "record",
    [
        {"user_input": "Q?", "retrieved_contexts": ["P", "R"], "response": "x", "reference": "a"},
        {"question": "Q?", "contexts": ["P", "R"], "answer": "x", "ground_truth": "a"},
        {
            "query": "Q?",
            "query_by": {"model_name": "m", "type": "ai"},
            "reference_contexts": ["P", "R"],
            "reference_answer": "a",
            "reference_answer_by": {"model_name": "m", "type": "ai"},
        },
    ],
    ids=["ragas", "ragas 0.1", "LlamaIndex"],
)
def test_rag_data_sets_keep_their_passages(saved, record):
    for path in saved({"examples": [record]}), saved(pd.DataFrame([record]).to_csv(), "f.csv"):
        [question] = read_questions(path)
        assert (question.text, question.context, question.references) == ("Q?", "P\n\nR", ("a",))


# LlamaIndex forces this class's deprecation warning past any filter, so it is recorded instead.
@pytest.mark.usefixtures("recwarn")
def test_llamaindex_query_response_data_set(tmp_path):
    pairs = [(question, right) for question, (right,) in ASKED]
    QueryResponseDataset.from_qr_pairs(pairs).save_json(str(tmp_path / "f.json"))
    assert asked(tmp_path / "f.json") == ASKED


def test_a_frame_that_was_edited_is_still_read_by_row(saved):
    frame = {"question": {"0": "A?", "1": "B?"}, "answer": {"1": "b"}, "note": "checked"}
    assert asked(saved(frame)) == [("A?", ()), ("B?", ("b",))]
    with pytest.raises(InputError, match="item 3: the field 'question'"):
        asked(saved({**frame, "answer": {"2": "c"}}))


@pytest.mark.parametrize("name", ["f.csv", "f.yaml"])
def test_a_file_pasted_with_its_markdown_fence(tmp_path, saved, name):
    WRITERS[name](pd.DataFrame(ROWS), tmp_path / name)
    text = (tmp_path / name).read_text(encoding="utf-8")
    assert plain(saved(f"```{name[2:]}\n{text}```\n", name)) == ROWS


def test_a_structured_answer_is_no_frame(saved):
    [row] = read_rows(saved({"answer": {"1": "B", "2": "C"}, "samples": ['{"1": "B"}']}))
    assert row.answer == '{"1": "B", "2": "C"}'


def test_uqlm_results(saved):
    lists = {"prompts": "question", "responses": "answer", "sampled_responses": "samples"}
    data = {name: [row[ours] for row in ROWS] for name, ours in lists.items()}
    unlabelled = [{**row, "label": None} for row in ROWS]
    assert plain(saved({"data": data, "metadata": {"temperature": 1}})) == unlabelled
    frame = pd.DataFrame(data).rename(columns={"prompts": "prompt", "responses": "response"})
    frame = frame.assign(answer="the right one", response_correct=[False, True])
    assert plain(saved(frame.to_csv(), "f.csv")) == ROWS


def test_an_empty_right_answer_is_not_filled_from_a_models(saved):
    records = [
        {"question": "A?", "answer": "old"},
        {"question": "B?", "answer": "old", "gold": "b"},
    ]
    assert asked(records) == asked(saved(pd.DataFrame(records).to_csv()))
    assert asked(records) == [("A?", ()), ("B?", ("b",))]
    joined = [{"question": "A?", "answer": "a"}, {"query": "B?", "reference": "b"}]
    assert asked(joined) == [("A?", ("a",)), ("B?", ("b",))]


def test_a_tie_stops_until_the_user_settles_it(saved):
    path = saved("Question,Expected Answer,Correct answer\nQ?,a,b\n")
    with pytest.raises(InputError, match=r"'expected_answer' and 'correct_answer'.*--column"):
        asked(path)
    assert asked(path, reference="Correct answer") == [("Q?", ("b",))]
    assert asked(path, references="") == [("Q?", ())]
    with pytest.raises(InputError, match=r"no column 'gold'.*expected_answer"):
        asked(path, references="Gold")
    with pytest.raises(ConfigurationError, match="question, context, references"):
        asked(path, truth="Gold")


def test_columns_of_any_name(saved):
    path = saved("Frage;Antwort;Lauf 1;Lauf 2;Correct?;answer\nOù, then?;7;7;it's 8;no;x\n")
    names = {"question": "Frage", "answer": "Antwort", "samples": "Lauf", "label": "Correct?"}
    assert plain(path, **names) == ROWS[:1]
    assert asked(path, question="Frage", references="Antwort") == [("Où, then?", ("7",))]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "f.md",
            "# Quiz\n\n| Question | Answer |\n|:--|--:|\n| Où, then? | Lima |\n"
            "| Is 2 > 3: yes \\| no? | no |\n\nThanks, all.\n\nName | Age\n--- | ---\nAda | 36\n",
        ),
        (
            "f.txt",
            "# Quiz\nquestions:\n  - question: Où, then?\n    answer: Lima\n"
            "  - question: 'Is 2 > 3: yes | no?'\n    answer: no\n",
        ),
    ],
)
def test_markdown_and_yaml(saved, name, text):
    assert asked(saved(text, name)) == ASKED


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.json", '["Input, or output?", "12"]'),
        ("f.yml", "---\n- Input, or output?\n- 12\n"),
        ("f.md", "# Quiz\n\n1. Input, or output?\n\n---\n- 12\n"),
        ("f.md", "| Question |\n| --- |\n| Input, or output? |\n| 12 |\n"),
        # With the time stamped in its bytes, parallel workers would name this case differently.
        ("f.txt.gz", gzip.compress(b"Input, or output?\n12\n", mtime=0)),
    ],
)
def test_bare_lists_of_questions(saved, name, text):
    assert asked(saved(text, name)) == [("Input, or output?", ()), ("12", ())]


def test_questions_on_standard_input():
    script = "from semvol_guard.files.questions import *; print(read_questions('-')[1].text)"
    frame, book = pd.DataFrame({"question": ["A?", "B, C?"]}), io.BytesIO()
    frame.to_excel(book)
    for data in b"A?\nB, C?\n", book.getvalue():
        done = subprocess.run([sys.executable, "-c", script], input=data, capture_output=True)
        assert done.stdout.strip() == b"B, C?", done.stderr


def test_a_workbook_is_read_as_it_is_shown(tmp_path, caplog):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Cases")
    sheet.append(["Question", "Reference"])
    cells = [(7.0, "0"), (0.15, "0%"), (501, "00000"), (datetime.date(1969, 7, 20), "d/m/yy")]
    for value, style in cells:
        sheet.append(["Q?", value])
        sheet.cell(sheet.max_row, 2).number_format = style
    book.copy_worksheet(sheet).title = "Old"
    book.save(tmp_path / "f.xlsx")
    shown = [references[0] for _, references in asked(tmp_path / "f.xlsx")]
    assert shown == ["7", "15%", "00501", "1969-07-20"]
    assert "only the sheet 'Cases' is read, and not 'Old'" in caplog.text


@pytest.mark.parametrize("name", ["f.csv.gz", "f.xlsx", "f.parquet", "f.yaml"])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, name):
    monkeypatch.setattr(unpacking, "LARGEST_UNPACKED", 100_000)
    # Parquet and YAML store a repeated value once.
    frame = pd.DataFrame({"question": "Q?", "references": [[f"{'x' * 30_000}"]] * 20})
    WRITERS[name](
        frame.assign(question=[f"{n}{'?' * 9000 * ('xlsx' in name)}" for n in range(20)]),
        tmp_path / name,
    )
    assert (tmp_path / name).stat().st_size < 100_000
    with pytest.raises(InputError, match="unpacks to more than"):
        asked(tmp_path / name)


@pytest.mark.parametrize("name", ["f.csv.gz", "f.xlsx", "f.parquet"])
def test_a_file_that_was_cut_short_is_named(tmp_path, saved, name):
    WRITERS[name](pd.DataFrame(ROWS), tmp_path / name)
    with pytest.raises(InputError, match=f"{name} is not a readable"):
        plain(saved((tmp_path / name).read_bytes()[:-30], name))


def test_what_holds_no_rows_is_refused_with_its_kind(saved):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("rows.csv", "question\nQ?")
    for content, name, message in [
        (archive.getvalue(), "f.zip", "zip archive"),
        (b"\xd0\xcf\x11\xe0", "f.xls", "old Office format"),
        (b"%PDF-1.7", "f.pdf", "is a PDF"),
        ("question: A?\nquestion: B?", "f.yaml", "line 2: 'question' comes twice"),
        ("- [A?", "f.yaml", "not a readable YAML"),
        ({"question": ["A?", "B?"], "answer": ["a"]}, "f.json", "differ in their length"),
    ]:
        with pytest.raises(InputError, match=message):
            asked(saved(content, name))


@pytest.mark.parametrize(
    "write",
    [
        lambda items: repr(np.array(items)),
        lambda items: repr(np.array(items, dtype=object)),
        lambda items: str(list(np.array(items))),
        lambda items: str(np.array(items)),
    ],
)
@settings(derandomize=True, max_examples=40)
@given(
    items=st.lists(st.text("ab ,\n\"'\\[]{}()é.", min_size=1), min_size=1)
    | st.lists(st.integers(-9999, 9999), min_size=1)
)
def test_numpy_lists_in_a_cell(write, items):
    assert list(as_texts(write(items))) == list(map(str, items))


def test_labels_in_words_keep_their_meaning_in_any_column():
    for column in ("label", "is_correct"):
        assert [as_label(word, column) for word in ("Wrong", "correct ", "ambiguous")] == [1, 0, 1]
    columns = ("is_correct", "correct", "incorrect", "not_correct", "label")
    assert [as_label(True, column) for column in columns] == [0, 0, 1, 1, 1]
