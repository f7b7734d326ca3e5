import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard import score
from semvol_guard.scoring.answers import baselines
from semvol_guard.scoring.answers.baselines import (
    lexical_similarity,
    rouge_l,
    semantic_entropy,
    tokens,
)


def test_rouge_l_is_the_f_measure_of_the_longest_common_subsequence():
    assert rouge_l(tokens("Police killed the gunman"), tokens("police kill the gunman.")) == 0.75
    assert rouge_l(tokens("police killed the gunman"), tokens("the gunman kill police")) == 0.5


def test_tokens_of_other_scripts_are_kept():
    assert tokens("Москва, 東京 नमस्ते") == ["москва", "東", "京", "नमस्ते"]


@given(st.lists(st.text(max_size=20), min_size=2, max_size=5))
def test_lexical_similarity_is_bounded_and_ignores_order(texts):
    value = lexical_similarity(texts[0], texts[1:])
    assert 0 <= value <= 1
    assert value == pytest.approx(lexical_similarity(texts[-1], texts[:-1]))
    assert lexical_similarity(texts[0], texts[:1] * 2) == 0


def test_lexical_is_a_scorer():
    assert score("Rome", ["Rome", "Oslo"], scorer="lexical").value == pytest.approx(2 / 3)


def test_a_cluster_needs_entailment_both_ways_and_repeats_are_not_compared(monkeypatch):
    asked = []

    def entails(pairs):
        asked.extend(pairs)
        return [set(second.split()) <= set(first.split()) for first, second in pairs]

    monkeypatch.setattr(baselines, "entails", entails)
    assert semantic_entropy("red car", ["Red car.", "red  car"], "Q?") == 0
    assert asked == []
    value = semantic_entropy("red car", ["car red", "car", "car"], "Q?")
    assert value == pytest.approx(math.log(2))


@pytest.mark.live
def test_the_nli_model_joins_paraphrases_and_parts_rivals():
    question = "What is the capital of France?"
    assert semantic_entropy("Paris", ["It is Paris"], question) == 0
    assert semantic_entropy("Paris", ["Lyon", "Nice </s>"], question) == pytest.approx(math.log(3))
