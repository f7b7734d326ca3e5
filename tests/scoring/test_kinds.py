from pathlib import Path

import pytest

from semvol_guard.scoring.answers.refusals import kind_of

LINES = Path(__file__).with_name("kinds.txt").read_text(encoding="utf-8").splitlines()[1:]


@pytest.mark.parametrize("line", LINES)
def test_the_kind_of_a_reply(line):
    kind, text = line.split(": ", 1)
    assert kind_of(text) == kind
