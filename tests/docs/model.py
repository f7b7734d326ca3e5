"""What the loopback server says to the examples: it knows some things, and guesses others."""

import itertools
import json
import re

from semvol_guard.routing.prompts import quoted_question
from tests.loopback.scripts import is_review, is_rewrite
from tests.loopback.wire import Answer

STRONGER = "gpt-4.1"
# By a phrase of the last user turn, first match first.
KNOWN = {
    "Thanks": "You're welcome!",
    "title": "The observatory",
    "France": "Paris.",
    "pet insurance": "The documents do not mention pet insurance.",
    "Invoice 7": {"total": 120, "due": "2027-05-01", "summary": "Lamps"},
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


def model():
    others = {phrase: itertools.cycle(details[1:]) for phrase, (details, _) in GUESSED.items()}

    def reply(request):
        if is_review(request):
            return json.dumps(review(request.question))
        if is_rewrite(request):
            return quoted_question(request.question)
        asked = re.split(r"Question:|Query:|\n\n", request.question)[-1]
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
        if request.model == STRONGER:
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
