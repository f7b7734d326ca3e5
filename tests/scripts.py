"""Scripted models that the tests of every entry point share."""

from semvol_guard.testing import ScriptedModel

QUESTION = "Who founded Lumen Labs?"
FIRST = "Boris Kellner"
GUESSES = ["Priya Raman", "Tom Hadley", "Yuki Sato", "Omar Farouk", "Lena Brandt"]
PASSAGE = "Lumen Labs was founded by Ada Okafor."

AMBIGUOUS = "Who played Spider-Man?"
READINGS = [
    "Who played Spider-Man in Sam Raimi's 2002 film?",
    "Who played Spider-Man in the 2012 reboot by Marc Webb?",
    "Who played Spider-Man in Homecoming, the Marvel Studios film of 2017?",
]
ACTORS = {
    "Tobey Maguire played Spider-Man in 2002.": "Tobey Maguire",
    "Andrew Garfield played Spider-Man in 2012.": "Andrew Garfield",
    "Tom Holland played Spider-Man in 2017.": "Tom Holland",
}


def sure(answer="Ada Okafor", **settings):
    return ScriptedModel(answer, **settings)


def guessing(answer=FIRST, **settings):
    return ScriptedModel(answer, samples=GUESSES, **settings)


def learns(**settings):
    return guessing(knows={PASSAGE: "Ada Okafor"}, **settings)


def purposes(model):
    return sorted(call.purpose for call in model.calls)


def broken(*_):
    raise RuntimeError("out of order")


# A reply too long for its words alone to settle anything, with one guessed detail.
DOSE_QUESTION = "Can I take Tavrexin for a headache?"
_ADVICE = (
    "Yes, you can take it for a headache. The usual dose is {} mg, taken with a glass of water, "
    "and you should see a doctor if the pain lasts for more than a few days."
)
DOSE, *DOSES = (_ADVICE.format(amount) for amount in (800, 200, 400, 1200))
THANKS = "Thanks, that's all!"
GOODBYE, *GOODBYES = "You're welcome!", "Enjoy the book.", "Come back any time.", "Take care, Sam."
REFUSAL = "I'm sorry, but I can't help with investment advice."


def review(kind="answer", *points, **more):
    return {"kind": kind, "points": list(points), **more}


def point(says, *others, main=True):
    return {"says": says, "main": main, "others": list(others)}


DOSE_REVIEW = review("answer", point("800 mg", "200 mg", "400 mg", "1200 mg", main=False))


def guesses_a_dose(**settings):
    return ScriptedModel(DOSE, **{"samples": DOSES, "review": DOSE_REVIEW, **settings})


def says_goodbye(**settings):
    return ScriptedModel(GOODBYE, samples=GOODBYES, review=review("open"), **settings)
