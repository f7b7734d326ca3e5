"""Rows whose scores the tests control, so that nothing depends on the default scorer's values."""

import json
import zlib

import numpy as np

from semvol_guard.calibration.file import Calibration, CheckCalibration


def disagreement(answer, samples, question):
    return sum(sample != answer for sample in samples) / len(samples)


def letters(texts):
    return [np.random.default_rng(zlib.crc32(text.encode())).normal(size=8) for text in texts]


SETTINGS = {"scorer": disagreement, "embedder": letters}


def answer_rows(count, samples=20, seed=0, labelled=True):
    """The more a row's samples stray, the likelier its answer is wrong. Half never stray."""
    random = np.random.default_rng(seed)
    rows = []
    for number in range(count):
        doubt = random.random() * (random.random() < 0.5)
        others = random.choice(["Lyon", "Nice", "Oslo", "Quito", "Bern"], samples)
        rows.append(
            {
                "question": f"Which city has the code {number}?",
                "answer": "Paris",
                "samples": [str(o) if random.random() < doubt else "Paris" for o in others],
                "label": int(random.random() < 0.01 + doubt) if labelled else None,
            }
        )
    return rows


def question_rows(count, seed=0):
    random = np.random.default_rng(seed)
    rows = []
    for number in range(count):
        vague = number % 2
        question = f"Who won the cup in district {number}?"
        sports = random.choice(["football", "chess", "rowing", "hockey", "polo"], 7)
        rewrites = [
            question.replace("cup", f"{sport} cup")
            if random.random() < 0.2 + 0.6 * vague
            else question
            for sport in sports
        ]
        answers = [str(sport) if number % 3 else "Ada" for sport in sports]
        rows.append(
            {"question": question, "rewrites": rewrites, "rewrite_answers": answers, "label": vague}
        )
    return rows


def write_rows(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def made_for(scorer, **parts):
    return Calibration(
        scorer=scorer.name,
        scorer_version=scorer.version,
        embedder=scorer.embedder.name,
        min_samples=3,
        max_samples=20,
        **(parts or {"answers": CheckCalibration(0.3)}),
    )
