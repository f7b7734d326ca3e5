"""Under stream="amend" tokens flow at once, and the stream goes on if the answer is in doubt."""

import json
import threading

import pytest
from langchain.agents import create_agent
from langchain.agents.structured_output import ProviderStrategy, ToolStrategy
from langchain_core.callbacks import UsageMetadataCallbackHandler
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, AIMessageChunk
from langchain_core.output_parsers import JsonOutputParser
from langchain_core.outputs import ChatGenerationChunk
from langgraph.checkpoint.memory import InMemorySaver
from llama_index.core.agent.workflow import FunctionAgent, ReActAgent
from llama_index.core.memory import ChatMemoryBuffer
from llama_index.core.prompts import PromptTemplate

from semvol_guard import UncertainAnswer, guard, watch
from semvol_guard.engine.holdback import Holdback
from semvol_guard.langchain import SemanticVolumeMiddleware, last_verdict
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_llamaindex import CHAT_MODES, CHATS, chat_engine
from tests.conformance.streams import GRAPHS, STREAMS
from tests.conformance.test_additions import has_caveat
from tests.conformance.test_attach import Actor
from tests.llamaindex.parts import ChatLLM
from tests.scripts import (
    AMBIGUOUS,
    FIRST,
    GUESSES,
    PASSAGE,
    QUESTION,
    READINGS,
    broken,
    guessing,
    learns,
    purposes,
    sure,
)

CORRECTED = f"{FIRST}\n\nCorrection: Ada Okafor"
THREAD = {"configurable": {"thread_id": "1"}}
everywhere = pytest.mark.parametrize("entry", STREAMS)


def amended(model, question=QUESTION, entry="chat", see=None, **options):
    pieces = []
    with watch() as verdicts:
        read = STREAMS[entry](model, stream="amend", **options)
        read(question, lambda piece: (pieces.append(piece), see and piece and see(piece)))
    [verdict] = verdicts
    return "".join(pieces), verdict


@everywhere
def test_tokens_are_shown_before_any_sample_is_in(entry):
    shown = threading.Event()

    def sampler(prompt):
        return "Ada Okafor" if shown.wait(5) else "Nothing was shown"

    text, verdict = amended(sure(), entry=entry, see=lambda _: shown.set(), sampler=sampler)
    assert (text, verdict.route) == ("Ada Okafor", "pass")


@everywhere
def test_a_remedy_is_a_correction(entry):
    text, verdict = amended(learns(), entry=entry, retriever=lambda _: [PASSAGE])
    assert (text, verdict.route, verdict.confident) == (CORRECTED, "retrieve", True)


@everywhere
def test_a_doubt_with_no_remedy_is_a_caveat(entry):
    text, verdict = amended(guessing(), entry=entry)
    assert has_caveat(text)
    assert verdict.route == "flag"


@everywhere
def test_a_clarifying_question_follows_the_answer(entry):
    text, verdict = amended(guessing(readings=READINGS), AMBIGUOUS, entry)
    assert text.startswith(f"{FIRST}\n\nWhich of these")
    assert verdict.route == "clarify"


@everywhere
def test_json_is_held_since_words_after_it_would_break_it(entry):
    first, *samples = [json.dumps({"name": name}) for name in (FIRST, *GUESSES)]
    model, strong = ScriptedModel(first, samples=samples), sure('{"name": "Ada Okafor"}')
    text, _ = amended(model, entry=entry, escalate_to=strong)
    assert text.endswith('{"name": "Ada Okafor"}')
    assert "Boris" not in text


@pytest.mark.parametrize(
    ("pieces", "flows"),
    [
        (["  ", "{", '"a": 1}'], False),
        (["``", "`json", "\n[", "1,", " 2]"], False),
        (["[", '"a"]'], False),
        (["```", "python\n", "x = 1"], True),
        (["[", "1", "] says so"], True),
        (["[", "Docs](http://x)"], True),
        (["", "Yes: ", "{x}"], True),
    ],
)
def test_how_a_reply_opens_says_whether_it_is_held(pieces, flows):
    holdback = Holdback(json=True, tool_calls=False)
    shown = [each for piece in pieces for each in holdback.admit(piece, piece)]
    assert (shown, holdback.held) == ((pieces, []) if flows else ([], pieces))


@pytest.mark.parametrize(
    ("amendment", "words"),
    [
        ("Sorry {x}, it is {answer}.", "Sorry {x}, it is Ada Okafor."),
        (lambda verdict: f"{verdict.route}: {verdict.attempts[-1].answer}", "escalate: Ada Okafor"),
        (broken, "Correction: Ada Okafor"),
    ],
)
def test_the_user_words_the_correction(amendment, words):
    text, verdict = amended(guessing(), escalate_to=sure(), amendment=amendment)
    assert text == f"{FIRST}\n\n{words}"
    assert bool(verdict.errors) == (amendment is broken)


@pytest.mark.parametrize("said", ["- Ada Okafor", "```\nAda Okafor\n```", "## Ada Okafor"])
def test_a_markdown_block_starts_a_line_of_its_own(said):
    assert amended(guessing(), escalate_to=sure(said))[0] == f"{FIRST}\n\nCorrection:\n\n{said}"


@pytest.mark.parametrize("said", [FIRST, f"{FIRST}."])
def test_a_remedy_that_confirms_the_answer_adds_nothing(said):
    text, verdict = amended(guessing(), escalate_to=sure(said))
    assert (text, verdict.route, verdict.confident) == (FIRST, "escalate", True)


@pytest.mark.parametrize("dose", ["800", "200"])
def test_a_review_tells_whether_a_longer_remedy_confirms_it(dose):
    def advice(start, dose):
        return f"{start} take {dose} mg with food, " + "and drink a glass of water with it. " * 3

    def reviewer(prompt):
        others = [each for each in ("200 mg", "400 mg", "600 mg") if each in prompt]
        points = [{"says": "800 mg", "main": True, "others": others}] if others else []
        return json.dumps({"kind": "answer", "points": points})

    first, strong = advice("You may", 800), advice("It is fine to", dose)
    model = ScriptedModel(first, samples=[advice("You may", each) for each in (200, 400, 600)])
    text, verdict = amended(model, escalate_to=sure(strong), reviewer=reviewer, clarify=False)
    assert text == (first if dose == "800" else f"{first}\n\nCorrection: {strong.strip()}")
    assert verdict.usage.calls == 3 + 1 + 4 + 1


def test_the_other_endings():
    assert amended(guessing(), on_uncertain="abstain")[0].startswith(f"{FIRST}\n\nCorrection: I d")
    assert amended(guessing(), on_uncertain=lambda _: "Queued.")[0] == f"{FIRST}\n\nQueued."
    assert has_caveat(amended(guessing(), on_uncertain="caveat")[0])
    assert amended(guessing(), caveat="Check it.")[0] == f"{FIRST}\n\nCheck it."
    assert amended(ScriptedModel(FIRST, samples=[RuntimeError("down")]))[0] == FIRST
    with pytest.raises(UncertainAnswer):
        amended(guessing(), on_uncertain="raise")


def test_a_call_that_is_not_streamed_is_routed_as_ever():
    assert (
        guard(guessing(), stream="amend", escalate_to=sure()).invoke(QUESTION).text == "Ada Okafor"
    )
    assert guard(guessing(), stream="amend").invoke(QUESTION).text == FIRST


def test_a_parser_gets_only_the_served_answer():
    model = ScriptedModel(f'Here: ```json\n{{"name": "{FIRST}"}}```', samples=GUESSES)
    chain = guard(model | JsonOutputParser(), stream="amend", escalate_to=sure('{"name": "Ada"}'))
    assert list(chain.stream(QUESTION)) == [{"name": "Ada"}]


def test_the_chunks_make_one_message_and_each_call_is_counted_once():
    model, strong, usage = guessing(), sure(model_name="strong"), UsageMetadataCallbackHandler()
    guarded = guard(model, stream="amend", escalate_to=strong)
    first, *rest = guarded.stream(QUESTION, {"callbacks": [usage]})
    message = first + rest
    assert (message.text, last_verdict(message).route) == (CORRECTED, "escalate")
    assert [chunk.chunk_position for chunk in rest] == [None] * (len(rest) - 1) + ["last"]
    assert {chunk.id for chunk in rest} == {first.id}
    assert message.usage_metadata["output_tokens"] == 2
    assert usage.usage_metadata["strong"]["output_tokens"] == 2 * len(strong.calls)


def test_a_correction_after_content_blocks_is_a_block():
    class Blocks(ScriptedModel):
        def _stream(self, *args, **kwargs):
            for at, block in enumerate([{"type": "reasoning"}, {"type": "text", "text": FIRST}]):
                yield ChatGenerationChunk(message=AIMessageChunk([{**block, "index": at}]))

    model: BaseChatModel = Blocks(FIRST, samples=GUESSES)
    first, *rest = guard(model, stream="amend", escalate_to=sure()).stream(QUESTION)
    assert (first + rest).text == CORRECTED
    assert [block["index"] for block in (first + rest).content] == [0, 1, 2]


@pytest.mark.parametrize("attach", ["full", "brief", "none"])
def test_the_state_has_what_was_shown_and_the_question_is_not_asked_twice(attach):
    searches = []
    middleware = SemanticVolumeMiddleware(stream="amend", retriever=searches.append, attach=attach)
    model = guessing(readings=READINGS)
    agent = create_agent(model, middleware=[middleware], checkpointer=InMemorySaver())

    def say(words):
        stream = agent.stream({"messages": words}, THREAD, stream_mode="messages")
        shown = "".join(chunk.text for chunk, _ in stream)
        assert agent.get_state(THREAD).values["messages"][-1].text == shown
        return shown

    chosen = say(AMBIGUOUS).splitlines()[-2].removeprefix("2. ")
    assert has_caveat(say("2"))
    assert searches == [f"{AMBIGUOUS} {chosen}"]


@pytest.mark.parametrize("mode", ["stream", "astream"])
@pytest.mark.parametrize("name", CHATS)
def test_a_chat_engine_remembers_what_was_shown(name, mode):
    own = chat_engine(CHATS[name][0], ChatLLM(script=guessing()))
    engine = guard(own, stream="amend", escalate_to=sure())
    assert CHAT_MODES[mode](engine, QUESTION) == CORRECTED
    assert [message.content for message in engine.chat_history] == [QUESTION, CORRECTED]


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("name", GRAPHS)
async def test_a_graph_ends_with_what_was_shown(name, asynchronous):
    app = GRAPHS[name](guessing(), stream="amend", escalate_to=sure())
    arguments = {"input": {"messages": QUESTION}, "stream_mode": ["messages", "values"]}
    if asynchronous:
        items = [item async for item in app.astream(**arguments)]
    else:
        items = list(app.stream(**arguments))
    shown = "".join(item[0].text for mode, item in items if mode == "messages")
    assert [each.text for each in items[-1][1]["messages"]] == [QUESTION, shown]
    assert shown == CORRECTED


@pytest.mark.parametrize("kind", [FunctionAgent, ReActAgent])
async def test_a_llamaindex_agent_remembers_what_was_shown(kind):
    llm = guard(ChatLLM(script=guessing()), stream="amend", escalate_to=sure())
    memory = ChatMemoryBuffer.from_defaults(token_limit=2000)
    result = await kind(llm=llm, tools=[]).run(QUESTION, memory=memory)
    # A ReAct agent stores its thought too, before the word "Answer".
    stored = [message.content.split("Answer: ")[-1] for message in memory.get_all()]
    assert stored == [QUESTION, CORRECTED]
    assert str(result) == CORRECTED


@pytest.mark.parametrize("strategy", [ToolStrategy, ProviderStrategy])
def test_an_agents_structured_response_is_held(strategy):
    first, *samples = [{"name": name} for name in (FIRST, *GUESSES)]
    middleware = SemanticVolumeMiddleware(stream="amend", escalate_to=sure({"name": "Ada"}))
    model = ScriptedModel(first, samples=samples)
    agent = create_agent(model, middleware=[middleware], response_format=strategy(Actor))
    items = list(agent.stream({"messages": QUESTION}, stream_mode=["messages", "values"]))
    assert items[-1][1]["structured_response"] == Actor(name="Ada")
    assert "Boris" not in repr([item[0].content_blocks for m, item in items if m == "messages"])


def test_so_is_a_llamaindex_structure():
    first, *samples = [{"name": name} for name in (FIRST, *GUESSES)]
    own = ChatLLM(script=ScriptedModel(first, samples=samples))
    llm = guard(own, stream="amend", escalate_to=sure({"name": "Ada"}))
    stream = llm.stream_structured_predict(Actor, PromptTemplate(QUESTION))
    assert list(stream) == [Actor(name="Ada")]


def pay(account, words):
    call = {"name": "transfer", "args": {"account": account}, "id": "1"}
    return AIMessage(words, tool_calls=[call])


@pytest.mark.parametrize("words", ["", "One moment."])
@pytest.mark.parametrize("agreed", [True, False])
def test_a_checked_tool_call_is_held_and_the_prose_before_it_is_not(words, agreed):
    sent = []

    def transfer(account: str) -> str:
        """Send money."""
        sent.append(account)
        return "Transfer complete."

    samples = [pay("Sam Lee" if agreed else "Sam Li", words)]
    model = ScriptedModel(pay("Sam Lee", words), samples=samples, knows={"complete.": "Paid."})
    middleware = SemanticVolumeMiddleware(stream="amend", check_tools=True)
    agent = create_agent(model, [transfer], middleware=[middleware], checkpointer=InMemorySaver())
    stream = agent.stream({"messages": "Pay Sam"}, THREAD, stream_mode="messages")
    chunks = [chunk for chunk, _ in stream if isinstance(chunk, AIMessage)]
    message = agent.get_state(THREAD).values["messages"][1]

    assert sent == ["Sam Lee"] * agreed
    assert any(chunk.tool_call_chunks for chunk in chunks) == bool(message.tool_calls) == agreed
    assert not words or chunks[0].text == "One"
    assert message.usage_metadata["input_tokens"] == 2
    if not agreed:
        assert message.text == "".join(chunk.text for chunk in chunks)
        assert message.text.startswith(f"{words}\n\nWhich of these".lstrip())
        assert purposes(model) == ["answer", "sample", "sample", "sample"]
