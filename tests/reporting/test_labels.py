import gzip
import json
from pathlib import Path

import pandas as pd
import pytest

from semvol_guard import InputError
from semvol_guard.files.labels import Labels, id_of
from semvol_guard.files.rows import read_rows

FORMATS = Path(__file__).parents[1] / "formats"
ROWS = [{"id": name, "question": "Q?", "answer": "A", "samples": ["B"]} for name in "abc"]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def file(name, content):
        text = content if isinstance(content, str) else "\n".join(map(json.dumps, content))
        Path(name).write_text(text, encoding="utf-8")
        return name

    return file


def joined(paths, rows=ROWS, **options):
    labels = Labels(paths)
    found = [row.label for row in labels.join(read_rows(rows), **options)]
    labels.warn_of_strays()
    return found


def test_the_stored_format_opens():
    labels = Labels(FORMATS / "labels_v1.jsonl")
    ids = [json.loads(line)["id"] for line in (FORMATS / "labels_v1.jsonl").open()]
    assert [(f.value, f.skipped, f.random, f.note) for f in map(labels.find, ids)] == [
        (1, False, True, "The policy says 14 days."),
        (0, False, True, ""),
        (None, True, True, ""),
        (None, False, False, "Ask the warehouse."),
        (1, False, False, ""),
    ]


def test_the_id_made_for_a_row_of_an_older_log_never_changes():
    log = FORMATS / "recording_v1_reviewed.jsonl"
    assert joined(FORMATS / "labels_v1.jsonl", log) == [1, None, None]


def test_a_made_id_follows_what_was_asked_and_answered():
    row = {"question": "Can I?", "answer": "Yes,\nyou can.", "samples": ["No"], "context": "Rules"}
    same = [{"samples": ["Yes"]}, {"label": 1}, {"answer": "Yes,\r\nyou can. "}]
    other = [{"question": "May I?"}, {"answer": "No."}, {"context": "Other rules"}]
    ids = [id_of(each) for each in read_rows([row, *(row | change for change in same + other)])]
    assert len(set(ids[:4])) == 1
    assert len(set(ids)) == 4


@pytest.mark.parametrize(
    "text",
    [
        "id,label\na,1\nb,0\nc,\n",
        "Labels of May\n\nID;Label;Comment\n a ;Wrong;hm\nb;RIGHT;\nc;Skip;\n;;\n",
        "Request ID,Correct?,Correct answer\na,no,B\nb,yes,A\n",
        "id,Verdict ID,is_wrong\n1,a,TRUE\n2,b,FALSE\n",
        'id,"Label (1 = correct, 0 = wrong)"\na,0\nb,1\n',
        "id,label,random\na,1,0.73\nb,0,0.12\n",
    ],
)
def test_any_table_with_ids_and_labels_is_read(file, text):
    assert joined(file("labels.csv", text)) == [1, 0, None]


def test_what_a_data_frame_saves_is_read(file):
    frame = pd.DataFrame({"id": [7, 8, None], "label": [1, 0, None]})
    frame.to_excel("l.xlsx")
    frame.to_parquet("l.parquet")
    frame.to_csv("l.csv")
    frame.to_json("l.json")
    Path("l.gz").write_bytes(gzip.compress(Path("l.csv").read_bytes()))
    file("nested.json", [{"labels": [{"id": 7, "label": 1}, {"id": "8", "label": 0}]}])
    rows = [row | {"id": number} for number, row in enumerate(ROWS, 7)]
    for name in ("l.xlsx", "l.parquet", "l.csv", "l.json", "l.gz", "nested.json"):
        assert joined(name, rows) == [1, 0, None], name


def test_files_merge_and_a_conflict_is_named_and_left_unlabelled(file, caplog):
    ann = file("ann.csv", "id,label,note\na,wrong,Too long\nb,right,\nc,skip,Unsure\n")
    bo = file("bo.csv", "id,label,note\na,right,Fine\nb,right,\nc,wrong,Unsure\n")
    assert joined([ann, bo], [row | {"label": 1} for row in ROWS]) == [None, 0, 1]
    assert "1 row conflict" in caplog.text
    assert "a (wrong in ann.csv, right in bo.csv)" in caplog.text
    assert [Labels([ann, bo]).find(name).note for name in "ac"] == ["Too long\nFine", "Unsure"]


def test_a_row_keeps_its_own_label_unless_a_file_gives_one(file):
    rows = [row | {"label": 1} for row in ROWS]
    assert joined(file("l.csv", "id,label\na,right\nb,skip\n"), rows) == [0, 1, 1]


def test_the_row_of_a_question_neither_gets_nor_gives_its_answers_label(file):
    rows = [ROWS[0], {"id": "a", "question": "Q?", "rewrites": ["Q1?", "Q2?"]}]
    log = file("log.jsonl", [rows[0] | {"label": 0}, rows[1] | {"label": 1}])
    assert joined(log, rows) == [0, None]


def test_ids_that_fit_no_row_are_warned_of(file, caplog):
    assert joined(file("l.csv", "id,label\na,1\n")) == [1, None, None]
    assert caplog.text == ""
    joined(file("l.csv", "id,label\na,1\n" + "".join(f"x{n},0\n" for n in range(12))))
    assert "12 ids fit no row that was read: x0; x1;" in caplog.text
    assert "x9; and 2 more" in caplog.text


def test_a_fair_sample_leaves_out_cases_that_were_picked(file, caplog):
    page = [{"id": "a", "label": 1, "random": True}, {"id": "b", "label": 1, "random": False}]
    paths = [file("page.jsonl", page), file("own.csv", "id,label\nc,0\n")]
    assert joined(paths) == [1, 1, 0]
    assert joined(paths, fair=True) == [1, None, 0]
    assert "1 row are left out: a fair sample" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("l.csv", "id,label\na,1\nb,maybe\n", "l.csv, line 3: the field 'label' .* not 'maybe'"),
        ("l.csv", "question,label\nQ?,1\n", "line 2: the field 'id' is missing"),
        ("l.csv", "id,opinion\na,1\n", r"has no labels \(it has: id, opinion\)"),
        ("l.csv", "", "has no labels"),
        ("l.jsonl", [{"version": 2, "id": "a", "label": 1}], "version 2.*Upgrade"),
    ],
)
def test_a_bad_file_gets_a_clear_error(file, name, content, message):
    with pytest.raises(InputError, match=message):
        Labels(file(name, content))
