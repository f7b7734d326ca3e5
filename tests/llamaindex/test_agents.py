import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.messages import AIMessage
from llama_index.core.agent.react.output_parser import ReActOutputParser
from llama_index.core.agent.workflow import FunctionAgent, ReActAgent
from llama_index.core.memory import ChatMemoryBuffer
from llama_index.core.tools import FunctionTool

from semvol_guard import guard, watch
from semvol_guard.core.messages import Reply
from semvol_guard.llamaindex._calls.react import final_step, read_step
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
    except ValueError:
        parsed = None
    reply = read_step(Reply(step))
    assert bool(reply.tool_calls) == (parsed is None or not parsed.is_done)
    assert reply.tool_calls or reply.text == parsed.response


@given(steps)
def test_any_text_can_end_a_run(text):
    assert ReActOutputParser().parse(final_step(text)).response == text.strip()
