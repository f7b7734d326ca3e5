import pytest

from semvol_guard import Calibration, ConfigurationError, guard, watch
from semvol_guard.calibration.curves import Platt
from semvol_guard.calibration.file import CheckCalibration
from semvol_guard.scoring.scorer import Scorer
from tests.scripts import AMBIGUOUS, QUESTION, READINGS, guessing, purposes, sure


def verdict_of(model, question=QUESTION, **options):
    with watch() as verdicts:
        guard(model, **options).invoke(question)
    return verdicts[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"retriver": None}, "Did you mean 'retriever'"),
        ({"min_samples": 5, "max_samples": 4}, "at most max_samples"),
        ({"max_samples": 10**9}, "max_samples must be a whole number from 1 to"),
        ({"min_samples": True}, "min_samples must be a whole number"),
        ({"temperature": 0}, "could not vary"),
        ({"threshold": float("nan")}, "finite"),
        ({"timeout": "5"}, "timeout must be a number"),
        ({"token_budget": 0}, "token_budget"),
        ({"max_concurrency": 0}, "max_concurrency"),
        ({"on_uncertain": "ignore"}, "'abstain'"),
        ({"on_uncertain": lambda: None}, r"function of \(verdict\)"),
        ({"on_error": "abstain"}, "'flag' or 'raise'"),
        ({"order": "query_first", "clarify": False}, "Drop one"),
        ({"stream": True}, "'gate' or 'amend' or 'observe'"),
        ({"attach": False}, "'full' or 'brief' or 'none'"),
        ({"amendment": "Sorry."}, "a template with {answer}"),
        ({"caveat": "Check {point}."}, "a template with {points}"),
        ({"sample_rate": 10}, "from 0 to 1"),
        ({"clarify": None}, "True, False"),
        ({"when": True}, "when must be a function"),
        ({"retriever": ["a text"]}, "retriever must be"),
        ({"escalate_to": "openai:large"}, "init_chat_model"),
        ({"escalate_to": [sure() | str]}, r"escalate_to\[0\] must be"),
        ({"scorer": "paper"}, "no default threshold"),
        ({"calibration": 0.3}, "calibration must be"),
        ({"calibration": "missing.json"}, "missing.json"),
        ({"log_to": "no/such/folder/log.jsonl"}, "folder that exists"),
    ],
)
def test_a_bad_option_is_refused_when_the_guard_is_built(options, message):
    with pytest.raises(ConfigurationError, match=message):
        guard(sure(), **options)


@pytest.mark.parametrize("target", ["a model's name", None, dict, lambda text: (yield text)])
def test_what_cannot_be_guarded_is_refused(target):
    with pytest.raises(ConfigurationError, match=r"guard\(\) takes"):
        guard(target)


@pytest.mark.parametrize(
    ("options", "drawn"),
    [({"min_samples": 6, "max_samples": 6}, 6), ({"max_samples": 2}, 2), ({"min_samples": 25}, 25)],
)
def test_sample_counts(options, drawn):
    assert len(verdict_of(sure(), **options).internal.samples) == drawn


def test_a_close_call_draws_more_samples():
    def on_the_line(answer, samples, question):
        return 0.5

    assert len(verdict_of(sure(), scorer=on_the_line, threshold=0.5).internal.samples) > 3


def test_the_paper_scorer_draws_every_sample_and_rewrites_its_own_way():
    model = guessing(readings=READINGS)
    verdict = verdict_of(model, AMBIGUOUS, scorer="paper", threshold=-1e4, ambiguity_threshold=-1e4)
    assert (len(verdict.internal.samples), len(verdict.external.samples)) == (20, 20)
    assert "in other words" in model.calls[-1].prompt
    assert verdict_of(sure(), scorer="paper", threshold=-100).confident


def test_a_calibration_sets_the_threshold_and_gives_probabilities(tmp_path):
    scorer, path = Scorer(), tmp_path / "calibration.json"
    Calibration(
        scorer=scorer.name,
        scorer_version=scorer.version,
        embedder=scorer.embedder.name,
        min_samples=3,
        max_samples=20,
        answers=CheckCalibration(0.77, Platt(1.0, 0.0)),
    ).save(path)
    score = verdict_of(sure(), calibration=path).internal
    assert (score.threshold, score.probability) == (0.77, pytest.approx(0.5))
    assert verdict_of(sure(), calibration=path, threshold=0.1).internal.threshold == 0.1
    with pytest.raises(ConfigurationError, match="max_samples"):
        guard(sure(), calibration=path, max_samples=5)


def test_clarify_false_skips_the_question_check():
    model = guessing(readings=READINGS)
    assert verdict_of(model, AMBIGUOUS, clarify=False).route == "flag"
    assert "rewrite" not in purposes(model)


def test_rewrites_that_answer_the_question_leave_it_unscored():
    model = guessing(readings=["Tobey Maguire", "Andrew Garfield", "Tom Holland"])
    verdict = verdict_of(model, AMBIGUOUS)
    assert (verdict.uncertainty, verdict.external) == ("internal", None)


@pytest.mark.parametrize(
    "clarify",
    [
        "On {question} {as is}, pick one?\n{options}",
        lambda question, options: f"On {question} {{as is}}, pick one?\n1. {options[0]}",
    ],
)
def test_custom_wording_is_used_and_recognised_in_a_history_of_text(clarify):
    queries = []
    model = guard(guessing(readings=READINGS), clarify=clarify, retriever=queries.append)
    asked = model.invoke(AMBIGUOUS).text
    assert asked.startswith(f"On {AMBIGUOUS} {{as is}}, pick one?\n1. Who played")
    reply = model.invoke([("user", AMBIGUOUS), ("assistant", asked), ("user", "1")])
    assert reply.response_metadata["semvol"]["route"] == "flag"
    assert queries == [f"{AMBIGUOUS} {asked.splitlines()[1][3:]}"]


def test_the_rewriter_sees_the_conversation():
    model = guessing()
    guard(model).invoke([("user", "Tell me of Lumen."), ("ai", "A lab."), ("user", "Whose is it?")])
    assert all("Tell me of Lumen." in call.prompt for call in model.calls)
    assert "rewrite" in purposes(model)
