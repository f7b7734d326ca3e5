"""What the guard says in place of an answer, or after one."""

from __future__ import annotations

ABSTENTION = "I don't know the answer to that well enough to give one."
CAVEAT = "I am not sure of this answer, so please check it."
