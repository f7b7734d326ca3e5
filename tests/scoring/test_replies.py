import pytest

from semvol_guard.scoring.language.replies import without_thinking


@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        ("<think>Lyon?</think>\nParis", "Paris"),
        ("Lyon? No.\n</think>\n\nParis", "Paris"),
        ('It says "Lyon"</think>Paris', "Paris"),
        ("[THINK]Lyon?[/THINK]Paris", "Paris"),
        ("<think>a</think><reflection>b</reflection> Paris", "Paris"),
        ("<think>cut off", ""),
        ("<think>only this</think>", ""),
    ],
)
def test_thinking_goes(reply, answer):
    assert without_thinking(reply) == answer


@pytest.mark.parametrize(
    "reply",
    [
        "<analysis>Revenue rose 5%.</analysis>",
        "Paris <reasoning>It is the seat.</reasoning>",
        "Wrap it in <think> tags.",
        '{"tag": "</think>"}',
    ],
)
def test_an_answer_stays(reply):
    assert without_thinking(reply) == reply
