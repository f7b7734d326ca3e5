import json
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

from semvol_guard import ConfigurationError, InputError, SemvolError, record
from semvol_guard.cli import main
from semvol_guard.files.journal import open_journal
from semvol_guard.files.rows import read_rows
from semvol_guard.recording import asking
from tests.recording.chat_server import chat_server

QUESTIONS = [f"Question {number}?" for number in range(12)]


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(asking, "RETRY_SECONDS", (0, 0))
    return tmp_path / "run.jsonl"


def echo(prompt, temperature=0.5):
    return f"{temperature} {prompt}"


def rows(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def test_a_row_has_a_cold_answer_warm_samples_and_a_label(out):
    question = {"question": "Is {context} é\u2028\ud800?", "context": "P", "references": ["none"]}
    record([question], echo, out, samples=2, prompt="{context} {x} {question}")
    [row] = read_rows(out)
    assert row.answer == "0.0 P {x} " + question["question"]
    assert row.samples == ("1.0 P {x} " + question["question"],) * 2
    assert (row.label, row.extra["context"]) == (1, "P")
    assert list(out.parent.iterdir()) == [out]


def test_questions_labelled_for_ambiguity_get_rewrites(out):
    record([{"question": "Who won?", "ambiguous": "yes"}], echo, out, samples=3)
    [row] = read_rows(out)
    assert (row.kind, len(row.rewrites), row.label) == ("questions", 3, 1)


def test_the_announced_calls_are_the_calls_made(out):
    calls, told = [], []

    def model(prompt):
        calls.append(prompt)
        return "a"

    record(QUESTIONS, model, out, samples=3, on_progress=lambda *a: told.append((len(calls), *a)))
    made, plan, done, total = told[0]
    assert (made, done, total) == (0, 0, 12)
    assert "48 calls" in plan
    assert len(calls) == 48


def test_the_columns_and_the_first_question_are_shown_before_any_call(out):
    calls, told = [], []
    questions = [{"Question": "Where?", "Expected Answer": "Lima", "Answer": "Quito"}, "Why?"]
    model = lambda prompt: calls.append(prompt) or "Lima"  # noqa: E731
    record(questions, model, out, samples=1, on_progress=lambda *a: told.append((len(calls), *a)))
    assert told[0][0] == 0
    assert told[0][1].splitlines()[:3] == [
        "Columns: 'question' as the question, 'expected_answer' as the references. "
        "Not used: answer.",
        "First question: Where?",
        "  references: Lima",
    ]
    assert "1 of 2 questions have no references" in told[0][1]


def test_a_better_column_labels_the_rows_again_with_no_calls(out):
    questions = [{"question": "Where?", "answer": "Quito", "checked": "Lima"}]

    def model(prompt):
        return "Lima"

    for columns, added, label in [
        ({"references": ""}, 1, None),
        ({}, 0, 1),
        ({"references": "checked"}, 0, 0),
    ]:
        assert record(questions, model, out, samples=1, columns=columns).added == added
        assert rows(out)[0].get("label") == label


def test_passages_that_a_recording_lacks_are_pointed_out(out, caplog):
    questions = [{"question": "Where?", "contexts": ["In Lima."]}]
    record(questions, echo, out, samples=1, columns={"context": ""})
    assert not caplog.text
    assert record(questions, echo, out, samples=1).added == 1
    assert "--column context=" in caplog.text


def test_questions_are_asked_concurrently(out):
    together = threading.Barrier(3)

    def model(prompt):
        return str(together.wait(timeout=20))

    assert record(QUESTIONS[:3], model, out, samples=1, concurrency=3).added == 3


def test_repeats_are_kept_and_a_reordered_list_adds_only_what_is_new(out):
    record(["A?", "B?", "A?"], echo, out, samples=1)
    result = record(["B?", "A?", "C?", "A?", "A?"], echo, out, samples=1)
    assert (result.added, result.kept) == (2, 3)
    assert Counter(row["question"] for row in rows(out)) == {"A?": 3, "B?": 1, "C?": 1}


def test_a_higher_limit_keeps_the_earlier_choice(out):
    record(QUESTIONS, echo, out, samples=1, limit=4)
    assert {row["question"] for row in rows(out)} != set(QUESTIONS[:4])
    result = record(QUESTIONS, echo, out, samples=1, limit=7)
    assert (result.added, result.kept, len(rows(out))) == (3, 4, 7)


def test_a_file_cut_at_any_byte_resumes(out):
    record(["é?", "B?"], echo, out, samples=1, concurrency=1)
    whole = out.read_bytes()
    for size in [*range(0, 70, 3), whole.index("é".encode()) + 1, len(whole) - 2, len(whole) - 1]:
        out.write_bytes(whole[:size])
        record(["é?", "B?"], echo, out, samples=1, concurrency=1)
        assert out.read_bytes() == whole


def test_a_killed_run_resumes_with_no_row_lost_or_repeated(out):
    script = (
        "import sys, time, semvol_guard\n"
        "def model(prompt): time.sleep(0.01); return prompt * 500\n"
        "semvol_guard.record([f'Q{n % 100}' for n in range(150)], model, sys.argv[1], samples=2)"
    )
    command, pause, before = [sys.executable, "-c", script, out], random.Random(0), b""
    out.touch()
    for _ in range(2):
        with subprocess.Popen(command) as process:
            while out.stat().st_size < len(before) + 100_000 and process.poll() is None:
                time.sleep(0.002)
            time.sleep(pause.random() / 50)
            process.kill()
        assert out.read_bytes().startswith(before)
        before = out.read_bytes().rpartition(b"\n")[0]
    assert 0 < before.count(b"\n") < 149
    subprocess.run(command, check=True)
    assert out.read_bytes().startswith(before)
    assert Counter(r["question"] for r in rows(out)) == Counter(f"Q{n % 100}" for n in range(150))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": lambda prompt: "a"}, "model 'echo', not '<lambda>'"),
        ({"samples": 2}, "samples 1, not 2"),
        ({"temperature": 0.7}, "temperature 1.0, not 0.7"),
        ({"kind": "readings"}, "kind 'answers'"),
        ({"prompt": "Q: {question}"}, "prompt None"),
    ],
)
def test_other_settings_are_not_mixed_in(out, change, message):
    record(["A?"], echo, out, samples=1)
    before = out.read_bytes()
    with pytest.raises(ConfigurationError, match=message):
        record(["B?"], **{"model": echo, "out": out, "samples": 1, **change})
    assert out.read_bytes() == before


def test_another_rule_relabels_without_calls_and_keeps_corrections(out):
    def model(prompt):
        return "I believe that the answer must be Paris"

    asked = [{"question": "A?", "answer": "Paris"}, {"question": "B?", "answer": "Rome"}]
    record(asked, model, out, samples=1, concurrency=1)
    first, second = rows(out)
    assert (first["label"], second["label"]) == (1, 1)
    out.write_text(f"{json.dumps(first)}\n{json.dumps({**second, 'label': 0})}\n")
    assert record(asked, model, out, samples=1, label="containment").added == 0
    record([{"question": "C?", "answer": "Paris"}], model, out, samples=1)
    assert [row["label"] for row in rows(out)] == [0, 0, 0]


@pytest.mark.parametrize(
    "content", [b"my notes", b'{"question": "A?"}', b'{"version": 2, "id": "a"}\n', b"\xff\xfe{\0"]
)
def test_a_file_that_is_not_ours_is_left_alone(out, content):
    out.write_bytes(content)
    with pytest.raises(InputError, match="line 1"):
        record(["A?"], echo, out)
    assert out.read_bytes() == content


def test_a_recording_of_version_1_resumes(out):
    out.write_bytes((Path(__file__).parents[1] / "formats/resumable_v1.jsonl").read_bytes())
    asked = [{"question": "Où?", "context": "Ici.", "answer": "Ici"}, "A?", "A?"]
    result = record(asked, echo, out, samples=2)
    assert (result.added, result.kept) == (0, 3)


def test_two_runs_cannot_share_a_file(out):
    with open_journal(out), pytest.raises(InputError, match="Another run"):
        record(["A?"], echo, out)


def test_passing_faults_are_retried(out):
    calls = []

    def model(prompt):
        calls.append(prompt)
        if len(calls) % 2:
            raise ConnectionError
        return "a"

    assert record(QUESTIONS, model, out, samples=2, concurrency=1).added == 12


def test_refused_questions_do_not_hold_up_the_rest_and_are_asked_again(out, caplog):
    refused = set(QUESTIONS[:8])

    def model(prompt):
        if prompt in refused:
            raise ValueError("too long")
        return "a"

    options = {"samples": 1, "concurrency": 1, "prompt": "{question}"}
    result = record(QUESTIONS, model, out, **options)
    assert (result.added, result.missing) == (4, 8)
    assert "Question 1 was not recorded. ValueError: too long" in caplog.text
    refused.clear()
    assert record(QUESTIONS, model, out, **options).added == 8


def test_a_model_that_is_down_is_given_up(out):
    asked = set()

    def model(prompt):
        asked.add(prompt)
        raise ConnectionError("no route")

    with pytest.raises(SemvolError, match="no route"):
        record(QUESTIONS, model, out, concurrency=1)
    assert len(asked) == asking.FAILURES_TO_STOP


@pytest.mark.parametrize(
    "option",
    [
        {"samples": 0},
        {"samples": 10**6},
        {"temperature": 0},
        {"temperature": float("nan")},
        {"limit": -1},
        {"concurrency": 1.5},
        {"kind": "answer"},
        {"label": "exact"},
        {"prompt": "no place for it"},
    ],
    ids=str,
)
def test_impossible_options(out, option):
    with pytest.raises(ConfigurationError, match=next(iter(option))):
        record(["A?"], echo, out, **option)


@pytest.mark.parametrize("refuses", [(), ("logprobs", "n")])
def test_the_command_records_from_a_server(out, capsys, refuses):
    questions = out.with_name("q.csv")
    questions.write_text("question,answer\nA?,Paris\nB?,Rome\n")
    with chat_server(refuses=refuses) as server, pytest.raises(SystemExit) as stopped:
        main(["record", str(questions), "--model", server.url, "--out", str(out), "--samples", "3"])
    assert stopped.value.code == 0
    recorded = sorted(read_rows(out), key=lambda row: row.question)
    assert [(row.label, len(row.samples)) for row in recorded] == [(0, 3), (1, 3)]
    assert recorded[0].extra.get("mean_logprob") == (None if refuses else -0.5)
    assert refuses or len(server.bodies) == 4
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "4 calls (8 calls if" in printed.err


@pytest.mark.live
def test_a_local_model_gives_likelihoods(out):
    asked = {"question": "Who built it?", "context": "Ada Quill built it.", "answer": "Ada Quill"}
    record([asked], "google/flan-t5-small", out, samples=4)
    [row] = rows(out)
    assert (row["label"], len(row["samples"])) == (0, 4)
    assert row["mean_logprob"] < 0 < row["last_token_entropy"]
