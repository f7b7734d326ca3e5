"""Models as users write them, rather than as providers do."""

import asyncio
import itertools
import pickle

import pytest
from langchain.agents import create_agent
from langchain_core.language_models import BaseChatModel, BaseLLM, FakeStreamingListLLM
from langchain_core.messages import AIMessage
from langchain_core.output_parsers import JsonOutputParser, StrOutputParser
from langchain_core.outputs import ChatGeneration, ChatResult, Generation, LLMResult
from pydantic import BaseModel

from semvol_guard import guard, watch
from semvol_guard.langchain import SemanticVolumeMiddleware
from tests.scripts import FIRST, GUESSES, QUESTION, sure

_guesses = itertools.cycle(GUESSES)


class Founder(BaseModel):
    name: str


class Guesser(BaseChatModel):
    temperature: float = 0
    form: str = "%s"
    tools: list = []  # noqa: RUF012
    seen: list = []  # noqa: RUF012

    @property
    def _llm_type(self):
        return "guesser"

    def bind_tools(self, tools, **kwargs):
        return self.model_copy(update={"tools": tools})

    def _generate(self, messages, stop=None, run_manager=None, **kwargs):
        self.seen.append(messages[-1].text)
        name = next(_guesses) if self.temperature else FIRST
        calls = [{"name": "Founder", "args": {"name": name}, "id": "1"}] if self.tools else []
        message = AIMessage("" if calls else self.form % name, tool_calls=calls)
        return ChatResult(generations=[ChatGeneration(message=message)])


class Redacting(Guesser):
    calls: int = 0

    def invoke(self, input, config=None, **kwargs):
        self.calls += 1
        return super().invoke(input.replace("SECRET", "***"), config, **kwargs)

    async def ainvoke(self, input, config=None, **kwargs):
        self.calls += 1
        return await super().ainvoke(input.replace("SECRET", "***"), config, **kwargs)


async def _first(chunks):
    async for chunk in chunks:
        return chunk
    return None


@pytest.mark.parametrize(
    "ask",
    [
        lambda model, text: model.invoke(text),
        lambda model, text: model.batch([text])[0],
        lambda model, text: next(model.stream(text)),
        lambda model, text: asyncio.run(model.ainvoke(text)),
        lambda model, text: asyncio.run(_first(model.astream(text))),
    ],
)
def test_an_override_of_invoke_runs_once_and_before_every_call(ask):
    model = Redacting()
    guarded = guard(model, escalate_to=sure(), clarify=False)
    assert ask(guarded, f"SECRET {QUESTION}").text == "Ada Okafor"
    *asked, review = model.seen
    assert (model.calls, asked) == (1, [f"*** {QUESTION}"] * 4)
    assert "SECRET" not in review


def test_a_model_with_overrides_is_pickled_with_them():
    guarded = pickle.loads(pickle.dumps(guard(Redacting(), clarify=False, reviewer=False)))
    guarded.invoke("SECRET")
    assert set(guarded.seen) == {"***"}


def test_an_override_of_stream_gets_the_served_answer():
    with watch() as verdicts:
        chunks = list(guard(FakeStreamingListLLM(responses=["Paris"])).stream("Which city?"))
    assert (chunks, verdicts[0].route) == (list("Paris"), "pass")


def test_an_override_that_answers_by_itself_is_served_with_a_warning():
    class Canned(Guesser):
        def invoke(self, input, config=None, **kwargs):
            return AIMessage("Paris")

    with watch() as verdicts, pytest.warns(UserWarning, match="was not checked"):
        assert guard(Canned()).invoke(QUESTION).text == "Paris"
    assert verdicts == []


def test_a_completion_model_gets_the_arguments_that_langchain_would_give_it():
    class Plain(BaseLLM):
        @property
        def _llm_type(self):
            return "plain"

        def _generate(self, prompts, stop):
            return LLMResult(generations=[[Generation(text="Paris")] for _ in prompts])

    with watch() as verdicts:
        assert guard(Plain()).invoke("Which city?") == "Paris"
    assert verdicts[0].confident


@pytest.mark.parametrize("schema", [Founder, Founder.model_json_schema()])
def test_structured_output_is_checked_where_the_model_keeps_its_tools(schema):
    options = {"escalate_to": lambda _: '{"name": "Ada Okafor"}', "clarify": False}
    before = guard(Guesser(), **options).with_structured_output(schema)
    after = guard(Guesser().with_structured_output(schema), **options)
    assert dict(before.invoke(QUESTION)) == dict(after.invoke(QUESTION)) == {"name": "Ada Okafor"}


def test_an_agents_tool_call_costs_nothing_where_the_model_keeps_its_tools():
    agent = create_agent(
        Guesser(), [Founder], middleware=[SemanticVolumeMiddleware()], interrupt_before=["tools"]
    )
    with watch() as verdicts:
        agent.invoke({"messages": QUESTION})
    assert (verdicts[0].route, verdicts[0].usage.calls) == ("skip", 0)


@pytest.mark.parametrize("parser", [JsonOutputParser(), StrOutputParser() | JsonOutputParser()])
def test_a_remedy_is_served_only_if_the_chains_parser_takes_it(parser):
    chain = Guesser(form='Here it is:\n```json\n{"name": "%s"}\n```') | parser
    stronger = [lambda _: "Ada Okafor", lambda _: '{"name": "Ada Okafor"}']
    with watch() as verdicts:
        answer = guard(chain, escalate_to=stronger, clarify=False).invoke(QUESTION)
    assert answer == {"name": "Ada Okafor"}
    assert "OutputParserException" in verdicts[0].errors[0]


def test_a_copy_with_other_settings_uses_them():
    model = Guesser()
    copy = guard(model, clarify=False).model_copy(update={"form": "Dr %s", "tags": ["a"]})
    assert (copy.invoke(QUESTION).text, copy.tags) == (f"Dr {FIRST}", ["a"])
    assert (model.form, model.tags) == ("%s", None)


def test_streams_left_open_close_quietly_with_their_loop(caplog):
    streams = [guard(sure()).astream(QUESTION) for _ in range(10)]

    async def begin():
        return [(await anext(stream)).text for stream in streams]

    assert set(asyncio.run(begin())) == {"Ada Okafor"}
    assert caplog.text == ""
