"""Model-written rows with source checks, and a reviewer that reads the same texts."""

import json
import re

WOODS = ["oak", "elm", "ash", "fir", "yew", "box", "bay", "gum", "fig", "teak", "pine", "lime"]
PIECES = ["desk", "sofa", "lamp", "shelf", "stool", "chest", "bench", "table", "chair"]
NAMES = [f"{wood} {piece}" for wood in WOODS for piece in PIECES]
FILLER = "Our shop is open on weekdays, and answers letters on the same day. " * 3
GUESSES = ["Lyon", "Nice", "Oslo", "Quito", "Bern", "Cairo", "Perth", "Lagos"]


def check(says=None, status="contradicted", sure=9, from_memory=False, **more):
    claim = {"says": says, "status": status, "source": "within 14 days", "sure": sure, **more}
    return {"kind": "answer", "from_memory": from_memory, "claims": [claim] * bool(says)}


def checker(prompt):
    """Objects to any period but the passage's. It has nothing to say against samples."""
    if not prompt.startswith("Find what the final reply"):
        return json.dumps({"kind": "open", "points": []})
    reply = re.search(r"^Final reply: .*", prompt, re.MULTILINE)[0]
    return json.dumps(check("30 days" if "30 days" in reply else None))


def sourced(at, wrong, sure=9, **more):
    """A row with a passage and its source check. `sure=None` makes the check dispute nothing."""
    days = "30 days" if wrong else "14 days"
    return {
        "id": f"s{at}",
        "question": f"How long do I have to return the {NAMES[at]}?",
        "context": f"{FILLER}The {NAMES[at]} may be returned within 14 days.",
        "answer": f"You have {days}.",
        "source_check": check(days if sure else None, sure=sure),
        "label": int(wrong),
        **more,
    }


def sourced_rows(count=30, **more):
    """Each third answer is wrong, and the check says so."""
    return [sourced(at, at % 3 == 0, 9 if at % 3 == 0 else None, **more) for at in range(count)]


def sampled(at, wrong, scatters=None, **more):
    """A row with samples alone, which scatter if it is wrong unless `scatters` says otherwise."""
    return {
        "id": f"m{at}",
        "question": f"Where was the {NAMES[at]} invented?",
        "answer": "Paris",
        "samples": GUESSES if (wrong if scatters is None else scatters) else ["Paris"] * 8,
        "label": int(wrong),
        **more,
    }


def sampled_rows(count=30, **more):
    return [sampled(at, at % 3 == 0, **more) for at in range(count)]


def without(name, rows):
    return [{key: value for key, value in row.items() if key != name} for row in rows]
