"""The review in recordings, and in the commands that read them."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from semvol_guard import (
    Calibration,
    InputError,
    ScoringError,
    calibrate,
    evaluate,
    guard,
    record,
    watch,
)
from semvol_guard.files.rows import read_rows
from semvol_guard.testing import ScriptedModel
from tests.calibration.made_up import write_rows
from tests.loopback.scripts import is_rewrite
from tests.loopback.server import ProviderServer
from tests.recording.chat_server import chat_server

FORMATS = Path(__file__).parents[1] / "formats"
DOSE = "Yes, you can. Take 800 mg."
DOSES = [f"Yes, you can. Take {dose} mg." for dose in (200, 400, 1200, 100, 50)]
DISPUTED = {
    "kind": "answer",
    "points": [{"says": "800 mg", "main": True, "others": ["200 mg", "400 mg", "1200 mg"]}],
}
NAMES = ["Rex", "Bella", "Milo", "Luna", "Otto"]
OPEN = {"kind": "open", "points": []}


def reviewer(prompt):
    return json.dumps(DISPUTED if "800 mg" in prompt else OPEN)


def rows(reviewed=True):
    """Guessed doses are wrong. Names for a dog differ as much, and are fine."""
    kinds = [
        ({"answer": DOSE, "samples": DOSES, "label": 1}, DISPUTED),
        ({"answer": "Fido", "samples": NAMES, "label": 0}, OPEN),
        ({"answer": "Lima", "samples": ["Lima"] * 5, "label": 0}, None),
    ]
    return [
        {"question": f"Question {n}?", **row}
        | ({"review": {"samples": 3, **review}} if review and reviewed else {})
        for n in range(8)
        for row, review in kinds
    ]


@pytest.fixture(autouse=True)
def files(run):
    write_rows(Path("reviewed.jsonl"), rows())
    write_rows(Path("bare.jsonl"), rows(reviewed=False))


def lines(out):
    return [json.loads(line) for line in out.splitlines()]


def served(model, question="How much?", **options):
    with watch() as verdicts:
        guard(model, **options).invoke(question)
    return verdicts[0].internal


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ScriptedModel(DOSE, samples=DOSES[:3], review=DISPUTED), {}),
        (ScriptedModel("Fido", samples=NAMES, review=OPEN), {}),
        (ScriptedModel("Lima", samples=["Lima", "Lima", "Quito"]), {}),
        (ScriptedModel('{"a": 1, "b": 1}', samples=['{"a": 1, "b": 2}']), {"fields": ["a"]}),
    ],
    ids=["disputed", "open", "unusable", "fields"],
)
def test_a_log_replays_as_the_guard_scored_it(run, model, options):
    score = served(model, log_to="log.jsonl", max_concurrency=1, **options).to_dict()
    line = lines(run("score log.jsonl --adaptive")[1])[0]
    assert (line["score"], line["samples_used"]) == (score["value"], len(score["samples"]))
    assert all(line[name] == score[name] for name in ("kind", "reviewed", "disputes"))


def test_score_replays_reviews_unless_told_not_to(run):
    dose, name, same = lines(run("score reviewed.jsonl")[1])[:3]
    assert (dose["uncertain"], dose["samples_used"]) == (True, 3)
    assert dose["disputes"] == [
        {"text": "800 mg", "span": [19, 25], "others": ["200 mg", "400 mg", "1200 mg"]}
        | {"status": "scattered", "source": None}
    ]
    assert (name["kind"], name["uncertain"], name["reviewed"]) == ("open", False, True)
    assert (same["reviewed"], same["samples_used"]) == (False, 5)
    assert run("score reviewed.jsonl --no-review") == run("score bare.jsonl")
    assert lines(run("score bare.jsonl")[1])[1]["uncertain"]


@pytest.mark.parametrize("name", ["f.csv", "f.xlsx", "f.parquet"])
def test_reviews_and_messages_survive_a_table(name):
    messages = [{"role": "system", "content": "Be brief."}]
    frame = pd.DataFrame([{**row, "messages": messages} for row in rows()[:3]])
    getattr(frame, f"to_{name[2:].replace('xlsx', 'excel')}")(name)
    assert [row.review for row in read_rows(name)] == [row.get("review") for row in rows()[:3]]
    assert next(read_rows(name)).context == messages


def test_a_users_own_review_column_is_no_review():
    [row] = read_rows([{**rows()[0], "review": "A fine film.", "fields": 3}])
    assert (row.review, row.fields) == (None, ())


@pytest.mark.parametrize("command", ["score", "evaluate", "calibrate --out c.json"])
def test_missing_reviews_are_refused_then_made_once(run, command):
    partial = [*rows()[:21], *rows(reviewed=False)[21:]]
    partial[21]["context"] = "The leaflet is lost."
    partial[22]["messages"] = [{"role": "system", "content": "You name dogs."}]
    whole = run(f"{command} {write_rows(Path('f.jsonl'), rows())}")
    write_rows(Path("f.jsonl"), partial)
    status, _, err = run(f"{command} f.jsonl")
    assert status == (0 if command == "score" else 2)
    assert re.search(r"f.jsonl, line 2[23] has no 'review'.*--reviewer", err)
    with chat_server(reviewer) as server:
        for _ in range(2):
            assert run(f"{command} f.jsonl --reviewer {server.url}#tiny")[:2] == whole[:2]
    assert len(server.bodies) == 2
    assert "The leaflet is lost." in str(server.bodies)
    assert "You name dogs." in str(server.bodies)


def test_a_review_serves_fewer_samples_than_it_covers_but_not_more():
    assert calibrate(rows(), min_samples=2).reviewed
    with pytest.raises(InputError, match=r"review of only 3 samples.*--reviewer"):
        calibrate(rows(), min_samples=4)


def test_a_reviewer_that_is_down_stops_the_run():
    def down(prompt):
        raise ConnectionError("no route")

    with pytest.raises(ScoringError, match=r"Row 1: the reviewer failed.*no route"):
        calibrate(rows(reviewed=False), reviewer=down)


def test_a_guard_follows_its_calibration(run):
    for file, reviewed in ("reviewed.jsonl", True), ("bare.jsonl", False):
        assert run(f"calibrate {file} --out c.json")[0] == 0
        assert Calibration.load("c.json").reviewed == reviewed
        model = ScriptedModel("Fido", samples=NAMES, review=OPEN)
        assert served(model, calibration="c.json").reviewed == reviewed
        scored = lines(run("score reviewed.jsonl --adaptive --calibration c.json")[1])
        assert scored[1]["reviewed"] == reviewed
    assert not calibrate(rows(), reviewer=False).reviewed
    calibrate(rows()).save("c.json")
    assert "--reviewer" in run("score bare.jsonl --calibration c.json")[2]


@pytest.mark.parametrize("flags", ["--max-samples 4", "--scorer lexical --min-samples 2"])
def test_the_line_that_calibrate_prints_works(run, flags):
    line = re.search(r"guard\(model, .*\)", run(f"calibrate bare.jsonl --out c.json {flags}")[2])
    guarded = eval(line[0], {"guard": guard, "model": ScriptedModel("Lima")})
    with watch() as verdicts:
        guarded.invoke("Where?")
    assert verdicts[0].internal.threshold == Calibration.load("c.json").answers.threshold


def test_evaluate_shows_the_score_with_and_without_the_review():
    data = rows()
    data[0]["label"] = 0
    [section] = evaluate(data, report="report.html").sections
    [bare] = evaluate(data, reviewer=False).sections
    shipped, local = section.results["default, as shipped"], section.results["default, no review"]
    assert local.auroc == bare.results["default, as shipped"].auroc < shipped.auroc
    assert (section.reviews.needed, section.reviews.usable) == (16, 16)
    assert "default, no review" not in bare.results
    assert "<mark><bdi>800 mg</bdi></mark>" in Path("report.html").read_text()


def test_record_stores_the_reviews_that_a_guard_would_make():
    model = ScriptedModel(DOSE, samples=DOSES, review=DISPUTED, knows={"Peru": "Lima"})
    questions = [{"question": "How much?", "context": "The leaflet is lost."}, "Capital of Peru?"]
    record(questions, model, "run.jsonl", samples=5, concurrency=1)
    assert [row.review for row in read_rows("run.jsonl")] == [{"samples": 3, **DISPUTED}, None]
    [call] = [call for call in model.calls if call.purpose == "review"]
    assert "The leaflet is lost." in call.prompt
    record(questions, model, "off.jsonl", samples=5, reviewer=False)
    record([*questions, "More?"], model, "off.jsonl", samples=5)
    assert not any(row.review for row in read_rows("off.jsonl"))


def test_a_model_that_cannot_review_is_soon_spared_and_still_calibrates(caplog):
    model = ScriptedModel("Fido", samples=NAMES)
    record([f"Name {n}?" for n in range(20)], model, "run.jsonl", samples=3, concurrency=1)
    assert sum(call.purpose == "review" for call in model.calls) == 3
    assert caplog.text.count("too few usable reviews") == 1
    assert not calibrate("run.jsonl").reviewed
    assert calibrate("run.jsonl", reviewer=reviewer).reviewed


def test_a_failed_review_does_not_lose_the_samples(caplog):
    model = ScriptedModel("Fido", samples=NAMES, review=ConnectionError("no route"))
    assert record(["Name?"], model, "run.jsonl", samples=3).added == 1
    assert "is recorded with no review" in caplog.text


def test_ask_shows_what_its_reviewer_found(run):
    doses = iter(DOSES)

    def reply(request):
        if is_rewrite(request):
            return "Dose?"
        # The samples are asked for beside the answer, so only a temperature tells them apart.
        return next(doses) if request.temperature else DOSE

    with ProviderServer(reply) as model, chat_server(reviewer) as other:
        status, out, _ = run(f"ask Dose? --model {model.openai_url}#a --reviewer {other.url}#b")
    assert (status, len(other.bodies)) == (0, 1)
    assert "reviewed: an answer" in out
    assert re.search(r"In doubt +800 mg against \d+ mg", out)


def test_stored_formats_with_reviews_open(run):
    assert Calibration.load(FORMATS / "calibration_v1_reviewed.json").reviewed
    scored = lines(run(f"score {FORMATS / 'recording_v1_reviewed.jsonl'}")[1])
    assert [(line["reviewed"], line["uncertain"]) for line in scored] == [
        (True, True),
        (False, True),
        (False, False),
    ]
