import csv
import json
import math
import random
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from semvol_guard import ConfigurationError, InputError, evaluate, score
from semvol_guard.cli import main
from semvol_guard.evaluation import methods
from semvol_guard.evaluation.judging import direct_prompt, truth_prompt
from semvol_guard.files.rows import read_rows
from semvol_guard.recording import asking
from tests.recording.chat_server import chat_server

CITIES = ["Paris", "Lagos", "Quito", "Hanoi", "Perth", "Cairo", "Turin", "Osaka"]
MARKUP = '<script>alert(1)</script><img src=x> {{ 7 * 7 }} \x1b[2J "'


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(asking, "RETRY_SECONDS", ())


def answers(count=24):
    """A third are wrong, and their samples scatter. Each sixth row has the opposite label."""
    draw = random.Random(0)
    return [
        {
            "question": f"Where was meeting {at}?",
            "answer": "Paris",
            "samples": draw.sample(CITIES[1:], 6) if at % 3 == 0 else ["Paris"] * 6,
            "label": int((at % 3 == 0) != (at % 6 == 1)),
        }
        for at in range(count)
    ]


def questions():
    return [
        {
            "question": f"Who won race {at}?",
            "rewrites": [f"Who won race {at}{f' in {c}' * (at % 2)}?" for c in CITIES[:5]],
            "label": at % 2,
        }
        for at in range(10)
    ]


def saved(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return str(path)


def test_reversed_labels_are_pointed_out_and_a_column_of_correctness_is_not(caplog):
    rows = [{**row, "label": 1 - row["label"], "Correct": 1 - row["label"]} for row in answers()]
    [right] = evaluate(rows, columns={"label": "Correct"}).sections
    assert "Check that 1 means wrong" not in caplog.text
    [reversed_] = evaluate(rows).sections
    assert "Check that 1 means wrong" in caplog.text
    assert right.positives == reversed_.rows - reversed_.positives


def test_the_figures_are_those_of_the_public_scorer():
    rows = answers()
    [section] = evaluate(rows).sections
    for method, scorer in [("default, all samples", "default"), ("lexical similarity", "lexical")]:
        values = [score(r["answer"], r["samples"], r["question"], scorer).value for r in rows]
        expected = roc_auc_score([row["label"] for row in rows], values)
        assert section.results[method].auroc == pytest.approx(expected)
    assert section.results["paper"].auroc > 0.7
    assert section.results["default, as shipped"].samples < section.results["paper"].samples == 6
    everything = section.results["flag everything"]
    assert (everything.auroc, everything.flagged) == (0.5, 1)
    assert everything.f1 == pytest.approx(2 / 3)
    assert "--nli" in section.not_run["semantic entropy"]
    assert set(section.not_run) > {"log-probability", "last-token entropy", "p(True)"}


def test_thresholds_are_judged_on_rows_that_they_were_not_chosen_on(monkeypatch):
    rows = [{**row, "label": at % 2} for at, row in enumerate(answers(12))]
    rows.sort(key=lambda row: row["question"])
    tuning = np.arange(12) < 6
    monkeypatch.setattr("semvol_guard.evaluation.metrics.tuning_rows", lambda labels: tuning)
    # The log-probability is a perfect guide on the first half, and a wrong one on the second.
    for at, row in enumerate(rows):
        row["mean_logprob"] = -row["label"] if at < 6 else row["label"] - 1
    result = evaluate(rows).sections[0].results["log-probability"]
    assert (result.threshold, result.accuracy, result.f1) == (0.5, 0, 0)


def test_the_order_and_the_format_of_rows_change_nothing(tmp_path):
    rows = [{**row, "mean_logprob": -0.5 - row["label"]} for row in answers()]
    with (tmp_path / "rows.csv").open("w", encoding="utf-16", newline="") as file:
        table = csv.writer(file, delimiter=";")
        table.writerow(["Question", "Answer", "Samples", "Label", "Mean logprob"])
        for r in reversed(rows):
            label, logprob = "yes" if r["label"] else "no", str(r["mean_logprob"]).replace(".", ",")
            table.writerow([r["question"], r["answer"], json.dumps(r["samples"]), label, logprob])
    evaluation = evaluate(rows, tmp_path / "rows.csv")
    first, second = evaluation.sections
    assert first.table() == second.table()
    assert first.results["log-probability"].auroc == 1
    assert "mean of 2 files of answers" in str(evaluation)


def test_a_mixed_file_gives_two_sections_and_unlabelled_rows_are_counted():
    first, second = evaluate([*questions(), *answers(), {**answers()[0], "label": None}]).sections
    assert (first.kind, first.rows, first.unlabelled) == ("answers", 24, 1)
    assert (second.kind, second.positives) == ("questions", 5)
    assert second.results["default, as shipped"].auroc > 0.9


@pytest.mark.parametrize(
    ("labels", "message"),
    [([None] * 12, "no labels"), ([0] * 12, "0 have label 1"), ([0, 1] * 4, "needs 10")],
)
def test_too_few_labels_get_a_message(labels, message):
    with pytest.raises(InputError, match=message):
        evaluate([{**row, "label": label} for row, label in zip(answers(), labels, strict=False)])


@pytest.mark.parametrize(
    "option", [{"target": "auc"}, {"min_samples": 30}, {"concurrency": 0}], ids=str
)
def test_impossible_options(option):
    with pytest.raises(ConfigurationError, match=next(iter(option))):
        evaluate(answers(), **option)


def test_a_model_without_log_probabilities_votes():
    rows = answers(12)
    wrong = [row["question"] for row in rows if row["label"]]

    def judge(prompt):
        words = ("**False.**", "True") if "True or False" in prompt else ("No, it is not", "Yes")
        return words[not any(question in prompt for question in wrong)]

    results = evaluate(rows, model=judge).sections[0].results
    assert (results["p(True)"].auroc, results["p(True)"].samples) == (1, 10)
    assert (results["asking directly"].auroc, results["asking directly"].samples) == (1, 1)


def test_a_named_models_replies_are_paid_for_once():
    with chat_server(lambda prompt: "True") as server:
        for _ in range(2):
            result = (
                evaluate(answers(12), model=f"{server.url}#tiny").sections[0].results["p(True)"]
            )
            assert len(server.bodies) == 24
            assert result.scores == pytest.approx(1 / (1 + math.exp(1.75)))


def test_a_failing_model_costs_only_its_own_baselines():
    def judge(prompt):
        raise ConnectionError("no route")

    [section] = evaluate(answers(), model=judge).sections
    assert "no route" in section.not_run["p(True)"]
    assert "paper" in section.results


@pytest.mark.parametrize("damaged", [False, True])
def test_semantic_entropy_is_kept_on_disk_if_it_can_be(monkeypatch, tmp_path, damaged):
    calls = []

    def entropy(answer, samples, question):
        calls.append(question)
        return len(set(samples))

    monkeypatch.setattr(methods, "semantic_entropy", entropy)
    if damaged:
        (tmp_path / "cache").write_text("not a folder")
    for _ in range(2):
        assert evaluate(answers(12), nli=True).sections[0].results["semantic entropy"].auroc > 0.7
    assert len(calls) == (24 if damaged else 12)


def test_ablation_varies_n_d_and_the_embedder():
    def blind(texts):
        return [[1.0, 0.0]] * len(texts)

    [section] = evaluate(answers(), ablate=True, ablate_embedders=[blind, "no such name"]).sections
    found = {(a.scorer, a.setting, a.value): a.auroc for a in section.ablations}
    assert [key[2] for key in found if key[:2] == ("default", "n")] == [2, 3, 5, 6]
    assert found["paper", "n", 6] == found["paper", "d", 6] == section.results["paper"].auroc
    assert found["paper", "d", 1] < 0.5 == found["paper", "embedder", "blind"]
    assert "embedder no such name" in section.not_run


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_command_prints_json_and_writes_a_page_on_which_text_stays_text(tmp_path, capsys):
    miss = {"question": MARKUP + "\ud800", "answer": MARKUP, "samples": [MARKUP] * 6, "label": 1}
    file = saved(tmp_path / "<i>.jsonl", [*answers(12), miss])
    with pytest.raises(SystemExit) as stopped:
        main(["evaluate", file, "--json", "--report", str(tmp_path / "report.html")])
    assert stopped.value.code == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["version"] == 1
    assert printed["sections"][0]["results"]["flag everything"]["auroc_interval"] == [0.5, 0.5]
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.text.count(MARKUP) == 3
    assert not {"script", "i", "link"} & {tag for tag, _ in page.tags}
    images = [attrs["src"] for tag, attrs in page.tags if tag == "img"]
    assert len(images) == 7
    assert all(image.startswith("data:image/svg+xml") for image in images)


@pytest.mark.parametrize("report", ["rows.txt", "other.jsonl", "missing/report.html", "."])
def test_a_report_never_replaces_data(tmp_path, report):
    file = saved(tmp_path / "rows.txt", answers())
    with pytest.raises(InputError, match=r"replace data|Cannot write"):
        evaluate(file, report=tmp_path / report)
    assert (tmp_path / "rows.txt").read_text().startswith('{"question"')


@pytest.mark.parametrize("column", ["context", "retrieved_contexts"])
def test_the_baselines_see_the_passages_whatever_their_column(column):
    [row] = read_rows([{"question": "When?", "answer": "1932", column: ["Built in 1932."]}])
    for prompt in (truth_prompt(row), direct_prompt(row)):
        assert 'Passage: "Built in 1932."' in prompt
