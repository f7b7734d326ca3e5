import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.messages import AIMessage
from llama_index.core.agent.react.output_parser import ReActOutputParser
from llama_index.core.agent.workflow import FunctionAgent, ReActAgent
from llama_index.core.memory import ChatMemoryBuffer
from llama_index.core.tools import FunctionTool

from semvol_guard import guard, watch
from semvol_guard.core.messages import Reply, ToolCall, Turn
from semvol_guard.llamaindex._calls.react import final_step, marked, plain_turns, read_step
from semvol_guard.testing import ScriptedModel
from tests.llamaindex.parts import ChatLLM, TextLLM, checked
from tests.scripts import AMBIGUOUS, FIRST, GUESSES, PASSAGE, QUESTION, READINGS, purposes, sure

CALL = AIMessage("", tool_calls=[{"name": "look_up", "args": {"name": "Lumen"}, "id": "1"}])
ACTION = 'Thought: I need a tool.\nAction: look_up\nAction Input: {"name": "Lumen"}'
streamed_or_not = pytest.mark.parametrize("streaming", [True, False])


def answer(name):
    return f"Thought: I can answer without using any more tools, in English.\nAnswer: {name}"


@pytest.fixture
def runs():
    return []


@pytest.fixture
def tool(runs):
    def look_up(name: str) -> str:
        """Look up a company."""
        runs.append(name)
        return PASSAGE

    return FunctionTool.from_defaults(look_up)


@streamed_or_not
@pytest.mark.parametrize(
    ("agent", "kind", "step", "final"),
    [(FunctionAgent, ChatLLM, CALL, str), (ReActAgent, TextLLM, ACTION, answer)],
)
async def test_the_tool_runs_once_and_the_final_answer_is_checked(
    agent, kind, step, final, streaming, tool, runs
):
    script = ScriptedModel(step, knows={PASSAGE: final("Ada Okafor")})
    with watch() as verdicts:
        result = await agent(llm=guard(kind(script=script)), tools=[tool], streaming=streaming).run(
            QUESTION
        )
    assert (str(result), runs) == ("Ada Okafor", ["Lumen"])
    assert [(v.route, v.question) for v in verdicts] == [("skip", QUESTION), ("pass", QUESTION)]
    assert purposes(script) == ["answer"] * 2 + ["sample"] * 3


async def test_a_sample_that_calls_a_tool_disagrees(tool, runs):
    llm = guard(ChatLLM(script=ScriptedModel(FIRST, samples=[CALL])))
    with watch() as verdicts:
        await FunctionAgent(llm=llm, tools=[tool]).run(QUESTION)
    assert (verdicts[0].uncertainty, runs) == ("internal", [])


@pytest.mark.parametrize("stronger", [sure(), TextLLM(script=sure(answer("Ada Okafor")))])
async def test_react_compares_answers_and_not_thoughts(stronger, tool):
    script = ScriptedModel(answer(FIRST), samples=[answer(name) for name in GUESSES])
    memory = ChatMemoryBuffer.from_defaults(token_limit=2000)
    agent = ReActAgent(llm=guard(ChatLLM(script=script), escalate_to=stronger), tools=[tool])
    with watch() as verdicts:
        result = await agent.run(QUESTION, memory=memory)
    assert str(result) == "Ada Okafor"
    assert [attempt.answer for attempt in verdicts[0].attempts] == [FIRST, "Ada Okafor"]
    assert FIRST not in str(memory.get_all())


async def test_a_clarification_is_never_read_as_an_action_and_is_not_repeated(tool, runs):
    script = ScriptedModel(answer(FIRST), samples=list(map(answer, GUESSES)), readings=READINGS)
    llm = guard(ChatLLM(script=script), clarify=f"Which?\n{{options}}\n{ACTION}")
    agent, memory = (
        ReActAgent(llm=llm, tools=[tool]),
        ChatMemoryBuffer.from_defaults(token_limit=2000),
    )
    with watch() as verdicts:
        asked = await agent.run(AMBIGUOUS, memory=memory)
        await agent.run("The 2012 one", memory=memory)
    assert str(asked).startswith("Which?")
    assert ([verdict.route for verdict in verdicts], runs) == (["clarify", "flag"], [])


def test_predict_and_call(tool, runs):
    llm = guard(ChatLLM(script=ScriptedModel(CALL)))
    result, verdict = checked(llm.predict_and_call, [tool], QUESTION)
    assert (result.response, verdict.route, runs) == (PASSAGE, "skip", ["Lumen"])


steps = st.lists(
    st.sampled_from(["Thought: ", "Action: go", "Action Input: {}", "Answer: ", "Ada", "\n"])
).map("".join)


@given(steps)
def test_a_step_is_an_answer_exactly_when_the_agent_would_stop(step):
    try:
        parsed = ReActOutputParser().parse(step)
    except (ValueError, AttributeError):
        parsed = None
    reply = read_step(Reply(step))
    assert reply.paused == (parsed is None)
    assert bool(reply.tool_calls) == (parsed is not None and not parsed.is_done)
    assert reply.paused or reply.tool_calls or reply.text == parsed.response


@given(steps)
def test_any_text_can_end_a_run(text):
    assert ReActOutputParser().parse(final_step(text)).response == text.strip()


arguments = st.dictionaries(
    st.text("abc", min_size=1, max_size=3),
    st.recursive(
        st.none() | st.booleans() | st.integers(-9, 9) | st.text("a' \n{}:", max_size=4),
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("k"), inner),
        max_leaves=4,
    ),
    max_size=3,
)


@given(
    arguments, st.sampled_from(["Thought: I need it.", "Thought:go", "Sure.\nThought: Go.", "Go."])
)
def test_an_action_is_the_same_call_in_the_reply_and_in_the_agents_memory(given, thought):
    step = f"{thought}\nAction: look_up\nAction Input: {json.dumps(given)}"
    call = ToolCall("look_up", given)
    assert read_step(Reply(step)).tool_calls == (call,)
    kept = ReActOutputParser().parse(marked(step))
    assert (kept.action, kept.action_input) == ("look_up", given)
    remembered = f"{kept.get_content()}\nObservation: {PASSAGE}\n{answer(FIRST)}"
    assert plain_turns(Turn("assistant", remembered)) == [
        Turn("assistant", "", tool_calls=(call,), sent_back=True),
        Turn("tool", PASSAGE),
        Turn("assistant", FIRST),
    ]


async def test_a_step_that_the_agent_will_ask_for_again_is_not_a_checked_call(tool):
    script = ScriptedModel("Thought: Hm.", knows={"Error while parsing": answer(FIRST)})
    with watch() as verdicts:
        agent = ReActAgent(llm=guard(ChatLLM(script=script), check_tools=True), tools=[tool])
        assert str(await agent.run(QUESTION)) == FIRST
    assert verdicts[0].route == "skip"
