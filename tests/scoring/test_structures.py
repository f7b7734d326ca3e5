import json

import pytest

from semvol_guard.embedders.resolve import resolve_embedder
from semvol_guard.scoring.answers.agreement import THRESHOLD, compare
from semvol_guard.scoring.answers.structures import parsed_json


def compared(values, fields=(), question=None):
    return compare([json.dumps(value) for value in values], question, resolve_embedder(), fields)


def test_only_the_named_fields_count():
    orders = [{"order": {"id": 7, "price": price}} for price in (5, 6, 7, 8)]
    assert compared(orders, ["order.id"]).value() == 0
    assert compared(orders, ["order.price"]).value() > THRESHOLD


def test_a_named_field_counts_even_if_it_is_free_text():
    reasons = [
        "the parcel was left out in the rain",
        "the customer simply changed their mind",
        "our warehouse packed a different model",
        "payment was taken twice by mistake",
    ]
    refunds = [{"refund": True, "reason": reason} for reason in reasons]
    assert compared(refunds).value() < THRESHOLD
    assert compared(refunds, ["reason"]).fields == ("reason",)


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ('<think>{"a": 0}</think>Here it is:\n```json\n{"a": 1}\n```', {"a": 1}),
        ("[1, 2]", [1, 2]),
        ("As the source says: [1]", None),
        ('{"a": ', None),
    ],
)
def test_the_json_of_a_reply(reply, value):
    assert parsed_json(reply) == value
