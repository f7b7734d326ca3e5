import json

import pytest

from semvol_guard import InputError
from semvol_guard.files.questions import read_questions
from semvol_guard.recording.labelling import label_answer

SQUAD = {
    "version": "1.1",
    "data": [
        {
            "title": "T",
            "paragraphs": [
                {"context": "P", "qas": [{"question": "Q?", "answers": [{"text": "a"}] * 2}]}
            ],
        }
    ],
}
TRIVIA = {"Data": [{"Question": "Q?", "Answer": {"Value": "a", "Aliases": ["a", "b"]}}]}
MANY = {"type": "multipleQAs", "qaPairs": [{"question": "R?", "answer": ["a"]}]}
ONE = {"type": "singleAnswer", "answer": ["b"]}
CLAMBER = json.dumps({"question": "Q?", "context": "", "require_clarification": 1})


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("squad.json", SQUAD, ("P", ("a",), None)),
        ("trivia.json", TRIVIA, ("", ("a", "b"), None)),
        ("nq.jsonl", {"question": "Q?", "answer": ["a", "b"]}, ("", ("a", "b"), None)),
        ("hub.jsonl", {"question": "Q?", "answers": {"text": ["a"]}}, ("", ("a",), None)),
        ("ambig.json", [{"question": "Q?", "annotations": [MANY]}], ("", ("a",), 1)),
        ("ambig.json", [{"question": "Q?", "annotations": [MANY, ONE]}], ("", ("a", "b"), 0)),
        ("clamber.jsonl", CLAMBER, ("", (), 1)),
    ],
)
def test_published_layouts(tmp_path, name, content, expected):
    (tmp_path / name).write_text(json.dumps(content))
    [question] = read_questions(tmp_path / name)
    assert question.text == "Q?"
    assert (question.context, question.references, question.ambiguous) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text", "references"),
    [
        ("q.txt", "Café, où?\r\n\r\n", ()),
        ("q.txt", "```text\nCafé,\xa0où?\n```\n", ()),
        ("q.txt", "Question\nCafé, où?\n", ()),
        ("q.txt", "QUESTION\tAnswer\nCafé, où?\t1,000\n", ("1,000",)),
        ("q.txt", '{"question": "Café, où?", "reference": 7}', ("7",)),
        ("q.txt", "Q: Café, où?\nA: Ici\n", ("Ici",)),
        ("q.csv", "Question\nCafé, où?\n", ()),
        ("q.csv", "Question;Answer\nCafé, où?;1815.0\n", ("1815.0", "1815")),
        ("q.csv", "Question;Answer;Answer (expected)\nCafé, où?;a;b\n", ("b",)),
        ("q.csv", "Question;Answer;Human answer\nCafé, où?;a;b\n", ("b",)),
        ("q.csv", "Question;Answer;Target\nCafé, où?;a;b\n", ("b",)),
        ("q.csv", 'Questions\nquestion\n"Café, où?"\n', ()),
        ("q.csv", "My list\n\nQuestion;Reference 1;Reference 2\nCafé, où?;a;b\n;;\n", ("a", "b")),
        ("q.csv", "question,references\n\"Café, où?\",\"['a', 'b']\"\n", ("a", "b")),
    ],
)
def test_files_as_people_save_them(tmp_path, name, text, references, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    [question] = read_questions(tmp_path / name)
    assert (question.text, question.references) == ("Café, où?", references)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("question,answer\nQ?,a\n,b\n", "q.csv, line 3: the field 'question'"),
        ("question,ambiguous\nQ?,maybe\n", "q.csv, line 2: the field 'ambiguous'"),
        ("question\n", "no questions"),
    ],
)
def test_a_bad_row_is_named(tmp_path, text, message):
    (tmp_path / "q.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_questions(tmp_path / "q.csv")


@pytest.mark.parametrize(
    ("answer", "reference", "rouge", "containment"),
    [
        ("paris.", "Paris", 0, 0),
        ("I believe that the answer must be Paris", "Paris", 1, 0),
        ("John Adams", "John Smith", 0, 1),
        ("1932", "932", 1, 1),
        ("Beatles", "The Beatles", 0, 0),
        ("vitamin C", "vitamin A", 0, 1),
        ("東京です", "東京", 0, 0),
        ("", "🐎", 1, 1),
    ],
)
def test_labelling_rules(answer, reference, rouge, containment):
    assert label_answer(answer, ["other", reference], "rouge") == rouge
    assert label_answer(answer, ["other", reference], "containment") == containment
    assert label_answer(answer, [], "rouge") is None


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("q.txt", '<table border="1">\n<tr><td>Why?</td></tr></table>'),
        ("q.txt", '<?xml version="1.0"?>\n<q>Why?</q>'),
        ("q.txt", "{\\rtf1\\ansi Why?}"),
        ("q.toml", '[[questions]]\ntext = "Why?"'),
    ],
)
def test_markup_is_not_read_as_a_question_a_line(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="is markup"):
        read_questions(tmp_path / name)


def test_a_question_may_open_with_a_tag(tmp_path):
    (tmp_path / "q.txt").write_text("<br> or <p>, which is older?")
    assert read_questions(tmp_path / "q.txt")[0].text == "<br> or <p>, which is older?"
