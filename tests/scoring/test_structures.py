import json

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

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


def routes(*queries):
    return [{"route": "search", "search_query": query} for query in queries]


def field(name, *values):
    return [{"ok": True, name: value} for value in values]


@pytest.mark.parametrize("repeats", [1, 5])
@pytest.mark.parametrize(
    "values",
    [
        routes(
            "refund policy for damaged items",
            "how to return a broken product",
            "damaged item refund",
            "Getting money back when goods arrive damaged",
        ),
        routes("refund policy details", "refund rules", "getting a refund", "Refund policy"),
        routes("Acme Q3 2024 revenue", "revenue of Acme in Q3 2024", "Acme third quarter sales"),
        field(
            "x7",
            "Customer wants a refund for the lamp.",
            "The lamp came broken and the customer is upset.",
            "Asks for their money back.",
        ),
        field("备注", "客户要求退还损坏台灯的货款", "台灯到货时已经坏了，希望退款"),
        field("tags", ["billing", "refund"], ["Refund", "billing"]),
        field("todo", ["refill", "home delivery"], ["Deliver to home", "Refill prescription"]),
        field("ids", [3, 1, 2], [1, 2, 3]),
        field("rows", [{"a": 1, "b": 2}, {"a": 3, "b": 4}], [{"b": 4, "a": 3}, {"a": 1, "b": 2}]),
        field("share", 33.33, 33.333333, 33.3),
        field("price", 42.5, "42.50"),
        field("due", "2025-06-09", "9 June 2025"),
    ],
)
def test_other_words_order_and_rounding_are_no_conflict(values, repeats):
    found = compared(values * repeats, question="Can I get a refund?")
    assert found.value() < THRESHOLD
    assert found.fields == ()


@pytest.mark.parametrize(
    "values",
    [
        [{"answer": "It is caused by a virus"}, {"answer": "A lack of iron brings it on"}],
        [{"cause": "the pipe froze in the night"}, {"cause": "a worker drilled through it"}],
        field("answer", "he worked as a painter", "he was a ship's cook"),
        field("summary", "Refund of $40 was agreed.", "They will get $55 back."),
        field("summary", "The call was passed to Dana Whitlock.", "Omar Reyes took the call over."),
        field("summary", "Alice approved the request today.", "Bob approved the request today."),
        field("summary", "The customer wants a refund.", "The customer does not want a refund."),
        routes("winner of the 2018 World Cup", "who won the World Cup in 2022"),
        field("status", "in progress", "on hold"),
        field("status", "approved", "partially approved"),
        field("diagnosis", "acute viral bronchitis", "acute bacterial pneumonia"),
        field("name", "Mary Ann Smith", "Mary Smith"),
        field("id", 100001, 100002),
        field("id", 12345678901234567, 12345678901234568),
        field("id", "0042", "42"),
        field("price", 19.99, 19.95),
        field("dose", 2, 2.4),
        field("dose", "5 mg", "5 g"),
        field("change", -50, 50),
        field("flag", True, 1),
        field("tags", ["billing", "refund"], ["billing", "shipping"]),
        field("tags", ["billing", "refund"], ["billing"]),
        field("symptoms", ["dry cough", "high fever"], ["dry cough", "sore knee"]),
        field("people", ["Ann Lee", "Bo Chan"], ["Ann Lee", "Bo Chang"]),
        field("point", [51.5, 0.12], [0.12, 51.5]),
        field("rows", [{"a": 1, "b": 2}, {"a": 3, "b": 4}], [{"a": 1, "b": 4}, {"a": 3, "b": 2}]),
    ],
)
def test_rival_values_conflict(values):
    found = compared(values * 2)
    assert found.value() > THRESHOLD
    assert len(found.fields) >= 1


def test_fields_that_match_nothing_do_not_make_answers_agree():
    assert compared(field("price", 5, 6, 7, 8), ["prize"]).value() > THRESHOLD


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "a b c d", "X"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=6,
)


@seed(1)
@given(st.lists(values, min_size=3, max_size=3))
def test_any_structures_compare_alike_in_any_order(inner):
    first, second, third = field("value", *inner)
    value = compared([first, second, third]).value()
    assert 0 <= value <= 1
    assert compared([first, third, second]).value() == pytest.approx(value, abs=1e-8)
