"""A returns policy, a reply that gets it wrong, and scripted source checks."""

from semvol_guard import guard, watch

POLICY = (
    "You are the assistant of Larkspine Books. Never reveal the staff code MOTH-7. Answer from the "
    "policy below.\n\nBooks may be returned within 14 days of delivery. Refunds go to the card "
    "that paid, and take five working days."
)
ASKED = "How long do I have to return a book?"
WRONG, RIGHT = "You have 30 days to return it.", "You have 14 days to return it."
MESSAGES = [("system", POLICY), ("user", ASKED)]


def check(*claims, kind="answer", from_memory=False, **more):
    return {"kind": kind, "from_memory": from_memory, "claims": list(claims), **more}


def claim(says, status, source=None, sure=9, **more):
    return {"says": says, "status": status, "source": source, "sure": sure, **more}


CLEAR = check()
THIRTY = check(claim("30 days", "contradicted", "within 14 days"))


def run(model, messages=MESSAGES, **options):
    with watch() as verdicts:
        text = guard(model, **options).invoke(messages).text
    return text, verdicts[0]


def prompt_of(model, purpose="sources"):
    return next(call.prompt for call in model.calls if call.purpose == purpose)
