"""The built-in middleware, listed before the guard and after it."""

import dataclasses

import pytest
from langchain.agents.middleware import (
    HumanInTheLoopMiddleware,
    LLMToolSelectorMiddleware,
    ModelFallbackMiddleware,
    ModelRetryMiddleware,
    SummarizationMiddleware,
    dynamic_prompt,
    wrap_model_call,
)
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command

from semvol_guard import GuardError, UncertainAnswer, watch
from semvol_guard.langchain import last_verdict
from semvol_guard.testing import ScriptedModel
from tests.langchain.agents.bank import THREAD, asks, pay
from tests.scripts import AMBIGUOUS, QUESTION, READINGS, broken, guessing, purposes, sure


@pytest.fixture(params=["before", "after"])
def beside(request, bank):
    def build(other, model, **options):
        settings = {"checkpointer": InMemorySaver()}
        return bank.agent(model, settings=settings, **{request.param: [other]}, **options)

    return build


def retry():
    return ModelRetryMiddleware(initial_delay=0, jitter=False)


class FailsOnce(ScriptedModel):
    def _line(self, messages):
        line = super()._line(messages)
        return ConnectionError("try again") if len(self.calls) == 1 else line


def test_a_retried_call_is_checked_once(beside, run):
    model = FailsOnce("Ada Okafor")
    with watch() as verdicts:
        result = run(beside(retry(), model), asks(QUESTION), THREAD)
    assert (result["messages"][-1].text, len(verdicts)) == ("Ada Okafor", 1)
    assert purposes(model) == ["answer"] * 2 + ["sample"] * 3


def test_the_retrys_own_failure_message_has_no_verdict(beside, run):
    agent = beside(retry(), sure(knows={"And now?": ConnectionError("down")}))
    assert last_verdict(run(agent, asks(QUESTION), THREAD)).confident
    result = run(agent, asks("And now?"), THREAD)
    assert "failed after 3 attempts" in result["messages"][-1].text
    assert last_verdict(result) is None


def test_the_fallback_model_is_the_one_that_is_sampled(beside, run):
    first, second = ScriptedModel(ConnectionError("down")), guessing()
    result = run(beside(ModelFallbackMiddleware(second), first), asks(QUESTION), THREAD)
    assert (last_verdict(result).route, last_verdict(result).uncertainty) == ("flag", "internal")
    assert purposes(first) == ["answer"]


@pytest.mark.parametrize("other", [retry, lambda: ModelFallbackMiddleware(sure())])
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"on_uncertain": "raise"}, UncertainAnswer),
        ({"on_error": "raise", "retriever": broken}, GuardError),
    ],
)
def test_the_guards_errors_are_not_retried(beside, run, other, options, error):
    model = guessing()
    with pytest.raises(error):
        run(beside(other(), model, **options), asks(QUESTION), THREAD)
    assert purposes(model).count("answer") == 1


def test_a_summary_is_written_once_and_not_checked(beside, run):
    model, writer = sure(), sure("They spoke of Lumen Labs.")
    agent = beside(
        SummarizationMiddleware(writer, trigger=("messages", 3), keep=("messages", 1)), model
    )
    run(agent, asks(QUESTION), THREAD)
    result = run(agent, asks("Who runs it now?"), THREAD)
    assert purposes(writer) == ["answer"]
    assert ["They spoke of" in each.prompt for each in model.calls[4:]] == [True] * 4
    assert last_verdict(result).question == "Who runs it now?"


@pytest.mark.parametrize("interrupt", [False, True])
def test_no_second_question_after_a_summary(beside, interrupt):
    summarise = SummarizationMiddleware(
        sure("Films."), trigger=("messages", 3), keep=("messages", 2)
    )
    agent = beside(summarise, guessing(readings=READINGS), interrupt=interrupt)
    assert last_verdict(agent.invoke(asks(AMBIGUOUS), THREAD)).route == "clarify"
    result = agent.invoke(Command(resume=AMBIGUOUS) if interrupt else asks(AMBIGUOUS), THREAD)
    assert last_verdict(result).route == "flag"


def test_a_person_approves_only_the_call_that_the_guard_let_through(beside, bank, run):
    knows = {"SENT": "Paid.", "the dentist": pay("Sam Li")}
    model = ScriptedModel(pay("Sam Lee"), samples=[pay("Sam Li")], knows=knows)
    review = HumanInTheLoopMiddleware({"transfer": True})
    agent = beside(review, model, check_tools=["transfer"], interrupt=True)

    [ours] = run(agent, asks("Pay Sam"), THREAD)["__interrupt__"]
    assert ours.value["type"] == "semvol_clarification"
    [theirs] = run(agent, Command(resume="the dentist"), THREAD)["__interrupt__"]
    assert theirs.value["action_requests"][0]["args"]["account"] == "Sam Li"
    assert bank.done == []
    result = run(agent, Command(resume={"decisions": [{"type": "approve"}]}), THREAD)
    assert (result["messages"][-1].text, bank.done) == ("Paid.", [("Sam Li", 20)])
    assert purposes(model) == ["answer"] * 3 + ["sample"] * 9


def test_other_middleware_runs_once_and_samples_get_its_prompt(beside, run):
    seen, model = [], sure()

    @dynamic_prompt
    def prompt(request):
        seen.append((isinstance(request.model, ScriptedModel), request.model.model_name))
        return "Mind your manners."

    run(beside(prompt, model), asks(QUESTION), THREAD)
    assert seen == [(True, "scripted")]
    assert ["manners" in each.prompt for each in model.calls] == [True] * 4


def test_a_middlewares_own_use_of_the_model_is_not_checked(beside, run):
    model = sure(knows={"Pick tools": {"tools": ["balance"]}})
    with watch() as verdicts:
        run(
            beside(LLMToolSelectorMiddleware(system_prompt="Pick tools"), model),
            asks(QUESTION),
            THREAD,
        )
    assert [each.attempts[0].answer for each in verdicts] == ["Ada Okafor"]
    assert purposes(model) == ["answer"] * 2 + ["sample"] * 3


@pytest.mark.parametrize(
    "change",
    [
        lambda request: dataclasses.replace(request, tools=[]).override(tool_choice=None),
        lambda request: request.override(model=request.model.bind(stop=["END"]), tools=[]),
        lambda request: request.override(model=request.model.model_copy()),
        lambda request: request.override(model=request.model.with_retry(), tools=[]),
    ],
)
def test_a_request_stays_guarded_however_it_is_copied(beside, change):
    other = wrap_model_call(lambda request, handler: handler(change(request)))
    with watch() as verdicts:
        beside(other, guessing()).invoke(asks(QUESTION), THREAD)
    assert [(each.route, each.errors) for each in verdicts] == [("flag", ())]


def test_a_middleware_may_pipe_the_model_for_its_own_ends(beside):
    titles = []

    @wrap_model_call
    def title(request, handler):
        titles.append((request.model | (lambda message: message.text)).invoke("A title?"))
        return handler(request)

    with watch() as verdicts:
        beside(title, sure()).invoke(asks(QUESTION), THREAD)
    assert (titles, [each.question for each in verdicts]) == (["Ada Okafor"], [QUESTION])
