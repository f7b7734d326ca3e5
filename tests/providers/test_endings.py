"""Every reason for stopping that an SDK knows has a meaning, and only whole replies are served."""

from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from langchain_core.messages import AIMessageChunk
from llama_index.core.llms import ChatMessage, ChatResponse
from openai.types.chat import ChatCompletion
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.core.messages import Reply
from semvol_guard.langchain._calls import messages as langchain_messages
from semvol_guard.llamaindex._calls import responses as llamaindex_responses
from semvol_guard.providers.endings import ending_of, with_ending
from tests.conformance.entries_llamaindex import query_engine
from tests.loopback.clients import (
    anthropic,
    bedrock,
    completions,
    converse,
    gemini,
    llama_converse,
    llama_responses,
    ollama,
    openai,
    openai_like,
    responses,
)
from tests.loopback.scripts import BIG, RIGHT, asked, guesser, on_samples
from tests.loopback.server import Fault
from tests.scripts import FIRST, QUESTION

MEANINGS = {
    "complete": "stop tool_calls function_call completed end_turn stop_sequence tool_use complete "
    "tool_call eos eos_token finish stop_criteria_met endoftext normal",
    "cut": "length max_output_tokens max_messages reasoning_deadline_exceeded incomplete "
    "max_tokens model_context_window_exceeded model_length token_limit",
    "paused": "steered in_progress queued pause_turn compaction server_timeout continuation",
    "blocked": "content_filter refusal safety recitation language blocklist prohibited_content "
    "spii image_safety image_prohibited_content image_recitation escalation pup_limited_disabled "
    "model_armor guardrail_intervened content_filtered error_toxic sensitive",
    "failed": "failed cancelled schema_enforcement_failed other malformed_function_call "
    "image_other no_image unexpected_tool_call too_many_tool_calls missing_thought_signature "
    "malformed_response malformed_model_output malformed_tool_use error network_error abort "
    "insufficient_system_resource",
}
MEANING = {reason: name for name, reasons in MEANINGS.items() for reason in reasons.split()}


def literals(annotation):
    if isinstance(annotation, str):
        return [annotation]
    return [word for each in get_args(annotation) for word in literals(each)]


def openais():
    from openai.types import CompletionChoice
    from openai.types.chat.chat_completion import Choice
    from openai.types.responses import ResponseStatus
    from openai.types.responses.response import IncompleteDetails

    fields = [each.model_fields["finish_reason"] for each in (Choice, CompletionChoice)]
    fields.append(IncompleteDetails.model_fields["reason"])
    return literals(ResponseStatus) + [w for each in fields for w in literals(each.annotation)]


def anthropics():
    from anthropic.types import StopReason
    from anthropic.types.beta import BetaStopReason

    return literals(StopReason) + literals(BetaStopReason)


def googles():
    from google.genai.types import FinishReason

    return list(FinishReason)


def bedrocks():
    from botocore.session import get_session

    return get_session().get_service_model("bedrock-runtime").shape_for("StopReason").enum


def litellms():
    from litellm.litellm_core_utils.core_helpers import _FINISH_REASON_MAP

    return list(_FINISH_REASON_MAP)


@pytest.mark.parametrize("reasons_of", [openais, anthropics, googles, bedrocks, litellms])
def test_every_reason_in_an_sdk_has_been_given_a_meaning(reasons_of):
    reasons = {each.lower() for each in reasons_of()} - {"finish_reason_unspecified"}
    assert len(reasons) > 5
    assert reasons - MEANING.keys() == set(), "read what the SDK says of it, and add it above"


def marks(reply):
    names = ("truncated", "blocked", "paused", "strange_ending")
    return {name for name in names if getattr(reply, name)}


def test_each_meaning_marks_the_reply():
    expected = {
        "complete": set(),
        "cut": {"truncated"},
        "paused": {"truncated", "paused"},
        "blocked": {"blocked"},
        "failed": {"truncated", "strange_ending"},
        "unknown": {"strange_ending"},
    }
    for reason, meaning in {**MEANING, "brand_new": "unknown", "stop_early": "unknown"}.items():
        for spelt in (reason, reason.upper(), reason * 2):
            reply = with_ending(Reply("Ada and"), {"finish_reason": spelt})
            assert marks(reply) == expected[meaning], spelt


def test_every_reason_for_which_gemini_refuses_a_prompt_is_a_block():
    from google.genai.types import BlockedReason

    for reason in BlockedReason:
        reply = with_ending(Reply(""), {"prompt_feedback": {"block_reason": reason}})
        assert reply.blocked == (reason is not BlockedReason.BLOCKED_REASON_UNSPECIFIED)


@pytest.mark.parametrize(
    "report",
    [
        None,
        {},
        *({"finish_reason": each} for each in (None, "", "null", "FINISH_REASON_UNSPECIFIED", 1)),
        {"finish_reason": "tool_callsstop"},
        {"finish_reason": "brand_new", "normalized_finish_reason": "stop"},
        {"object": "response", "status": "in_progress"},
        {"status": "failed"},
    ],
)
def test_these_are_ordinary(report):
    assert marks(with_ending(Reply("Ada"), report)) == set()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text())
def test_any_text_has_a_meaning(reason):
    assert ending_of(reason) in {*MEANINGS, "unknown"}


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ({"stop_reason": "\nObservation:"}, set()),
        ({"stop_reason": "error"}, set()),
        ({"native_finish_reason": "end_turn"}, set()),
        ({"native_finish_reason": "pause_turn"}, {"truncated", "paused"}),
        (
            {"provider_specific_fields": {"native_finish_reason": "TOO_MANY_TOOL_CALLS"}},
            {"truncated", "strange_ending"},
        ),
    ],
)
def test_what_servers_put_beside_openais_reason(extra, expected):
    raw = ChatCompletion.construct(choices=[{"finish_reason": "stop", **extra}])
    response = ChatResponse(message=ChatMessage("Ada"), raw=raw)
    assert marks(llamaindex_responses.to_reply(response)) == expected


def test_langchains_own_mark_of_a_pause_is_read():
    message = AIMessageChunk("Ada", response_metadata={"finish_state": "suspended"})
    assert langchain_messages.to_reply(message).paused


def test_a_field_of_a_structured_answer_is_no_ending(server):
    class Trial(BaseModel):
        """Why a trial was stopped."""

        stop_reason: str

    server.reply = {"stop_reason": "safety"}
    response = openai_like(server).as_structured_llm(Trial).chat([ChatMessage("Why?")])
    assert response.raw == Trial(stop_reason="safety")
    assert marks(llamaindex_responses.to_reply(response)) == set()


def escalated(server, stronger, ending):
    server.reply = guesser()
    server.fault = lambda request: Fault(ending=ending) if request.model == BIG else None
    model = guard(openai(server, temperature=0), escalate_to=stronger(server, BIG), clarify=False)
    return asked(model)


@pytest.mark.parametrize(
    ("client", "ending"),
    [
        (anthropic, "schema_enforcement_failed"),
        (anthropic, "pause_turn"),
        (bedrock, "schema_enforcement_failed"),
        (gemini, "TOO_MANY_TOOL_CALLS"),
        (responses, "steered"),
        (llama_responses, "failed"),
        *(
            (client, "brand_new")
            for client in (
                *(openai, completions, responses, anthropic, converse, ollama),
                *(openai_like, llama_responses, llama_converse),
            )
        ),
    ],
)
def test_a_remedy_that_is_not_known_to_be_complete_is_not_served(server, client, ending):
    output, verdict = escalated(server, client, ending)
    assert (output, verdict.route) == (FIRST, "flag")
    assert any("using the reply" in error for error in verdict.errors)


@pytest.mark.parametrize("client", [openai, openai_like])
def test_a_remedy_with_another_servers_word_for_complete_is_served(server, client):
    output, verdict = escalated(server, client, "eos")
    assert (output, verdict.errors) == (RIGHT, ())


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("client", "ending", "route"),
    [
        (anthropic, "pause_turn", "skip"),
        (gemini, "ESCALATION", "flag"),
        (gemini, "PUP_LIMITED_DISABLED", "flag"),
        (llama_responses, "steered", "skip"),
    ],
)
def test_a_paused_or_blocked_answer_stands(server, client, ending, route, stream):
    server.reply = guesser()
    server.fault = lambda request: Fault(ending=ending) if request.pinned else None
    model = guard(client(server, temperature=0), escalate_to=openai(server, BIG))
    output, verdict = asked(model, stream=stream)
    assert (output, verdict.route, verdict.confident) == (FIRST, route, False)
    assert BIG not in {each.model for each in server.requests}


@pytest.mark.parametrize("client", [openai, openai_like])
def test_a_server_that_always_gives_an_unknown_reason_is_still_scored(server, client):
    server.reply, server.fault = RIGHT, lambda _: Fault(ending="brand_new")
    _, verdict = asked(guard(client(server, temperature=0)))
    assert (verdict.confident, verdict.errors, verdict.usage.calls) == (True, (), 1)


@pytest.mark.parametrize("ending", ["pause_turn", "schema_enforcement_failed", "brand_new"])
@pytest.mark.parametrize("said", ["Ada", RIGHT, "Let me search the web for that."])
def test_a_sample_that_was_paused_or_failed_does_not_count(server, ending, said):
    server.reply, server.fault = RIGHT, on_samples(Fault(ending=ending, text=said))
    _, verdict = asked(guard(anthropic(server, temperature=0)))
    assert (verdict.uncertainty, verdict.confident) == ("unknown", False)


def test_a_query_engine_serves_no_remedy_with_an_unknown_ending(server):
    server.reply = guesser()
    server.fault = lambda request: Fault(ending="brand_new") if request.model == BIG else None
    engine = query_engine(openai_like(server, temperature=0))
    engine = guard(engine, escalate_to=openai_like(server, BIG), against="samples")
    assert engine.query(QUESTION).response == FIRST


def test_a_paused_answer_stands_under_a_query_engine(server):
    server.reply, server.fault = RIGHT, lambda _: Fault(ending="steered")
    with watch() as verdicts:
        guard(query_engine(llama_responses(server))).query(QUESTION)
    assert verdicts[0].route == "skip"
