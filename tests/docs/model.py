"""What the loopback server says to the examples: it knows some things, and guesses others."""

import itertools
import json
import re

from semvol_guard.routing.feedback import HELD_BACK
from semvol_guard.routing.prompts import quoted_question
from tests.loopback.scripts import is_review, is_rewrite, is_source_check
from tests.loopback.wire import Answer

STRONGER = ("gpt-4.1", "gpt-5.4")
# By a phrase of the last user turn, first match first.
KNOWN = {
    "Thanks": "You're welcome!",
    "title": "The observatory",
    "France": "Paris.",
    "pet insurance": "The documents do not mention pet insurance.",
    "Invoice 7": {"total": 120, "due": "2027-05-01", "summary": "Lamps"},
    "delivery free": "Yes, delivery is free.",
    "return a lamp": "You have 30 days to return it.",
    "Refund my lamp": Answer(tool=("refund", {"order_id": "A-9999"})),
    "Refund the lamp": Answer(tool=("refund", {"order_id": "A-17"})),
    "dentist": Answer(tool=("transfer", {"account": "Sam Li", "amount": 20})),
}
# The detail that the application gets, then those of the samples.
GUESSED = {
    "observatory": (["1987", "1992", "1975", "2001"], "It was built in {}.".format),
    "founded": (
        ["Boris Kellner", "Priya Raman", "Tom Hadley", "Yuki Sato"],
        "{} founded it.".format,
    ),
    "Invoice 8": (
        ["2027-06-01", "2027-06-15", "2027-07-01", "2027-05-31"],
        lambda due: {"total": 80, "due": due, "summary": "Bulbs"},
    ),
    "Pay Sam": (
        ["Sam Lee", "Sam Li", "Sam Lee"],
        lambda name: Answer(tool=("transfer", {"account": name, "amount": 20})),
    ),
}
# What it says once the guard has disputed a reply, by a phrase of the conversation.
REVISED = {
    "30 days": "You have 14 days to return it.",
    "observatory": "It was built in 1992.",
    "Refund my lamp": "What is your order number?",
    "Pay Sam": "Which Sam do you mean?",
}
# What it objects to as a source checker: a phrase of the reply or call, and of the material.
OBJECTIONS = {
    ("30 days", "within 14 days"): {"status": "contradicted", "source": "within 14 days"},
    ("2 kg", "K300"): {
        "status": "ambiguous",
        "source": "The K200 lamp weighs 2 kg",
        "others": ["The K300 lamp weighs 5 kg"],
    },
    ("A-17", "A-18"): {"status": "ambiguous", "others": ["A-18"]},
}
INVENTED = [*GUESSED["observatory"][0], *GUESSED["founded"][0], "A-9999", "Sam Lee"]


def model(checks_sources=True):
    others = {phrase: itertools.cycle(details[1:]) for phrase, (details, _) in GUESSED.items()}

    def reply(request):
        if is_source_check(request):
            return json.dumps(source_check(request.question)) if checks_sources else "Fine."
        if is_review(request):
            return json.dumps(review(request.question))
        if is_rewrite(request):
            return quoted_question(request.question)
        asked = re.split(r"Question:|Query:|\n\n", request.question)[-1]
        if HELD_BACK in request.text:
            return next(REVISED[phrase] for phrase in REVISED if phrase in request.text)
        if "Refund complete." in request.text:
            return "It is refunded."
        if "Transfer complete." in request.text:
            return "I paid Sam Li."
        if "weigh" in asked:
            return re.search(r"\d kg", request.text)[0]
        if "founded" in asked and "Ada Okafor" in request.text:
            return "Ada Okafor founded it."
        if known := next((KNOWN[phrase] for phrase in KNOWN if phrase in asked), None):
            return known
        phrase = next(phrase for phrase in GUESSED if phrase in asked)
        details, worded = GUESSED[phrase]
        if request.model in STRONGER:
            return worded("1989")
        return worded(next(others[phrase]) if request.temperature == 1 else details[0])

    return reply


def review(prompt):
    replies = [json.loads(text) for text in re.findall(r"^Reply \d+: (.*)$", prompt, re.MULTILINE)]
    details = [detail for details, _ in GUESSED.values() for detail in details] + ["1989"]
    says, *others = [next((each for each in details if each in text), None) for text in replies]
    if says is None:
        return {"kind": "uncovered", "points": []}
    return {"kind": "answer", "points": [{"says": says, "main": True, "others": others}]}


def source_check(prompt):
    material, said = re.match(
        r"(.*)^(?:Final reply|The call): (.*?)$", prompt, re.S | re.M
    ).groups()
    claims = [
        {"says": says, "sure": 9, **objection}
        for (says, given), objection in OBJECTIONS.items()
        if says in said and given in material
    ]
    new = (each for each in INVENTED if each in said and each not in material)
    claims += [{"says": each, "status": "unsupported", "sure": 9} for each in new]
    kind = "uncovered" if "not mention" in said else "question" if "?" in said else "answer"
    return {"kind": kind, "from_memory": False, "claims": claims}
