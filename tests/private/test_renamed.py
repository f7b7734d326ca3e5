"""A release that renames a private name is named, and costs neither an answer nor its check."""

import importlib.metadata
import re
import subprocess
import sys
import uuid
from types import SimpleNamespace

import pytest
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import HumanMessage
from langchain_huggingface import ChatHuggingFace
from langfuse import Langfuse
from langfuse.langchain import CallbackHandler
from llama_index.core.query_engine import (
    CitationQueryEngine,
    MultiStepQueryEngine,
    SubQuestionQueryEngine,
)
from opentelemetry.sdk.trace import TracerProvider

from semvol_guard import ConfigurationError, guard, watch
from semvol_guard.langchain import SemanticVolumeCallbackHandler
from semvol_guard.langchain._calls.bare_model import Leaf
from semvol_guard.langchain._calls.resampling import echo_of
from semvol_guard.private import langchain, llamaindex, sdks
from tests.conformance.entries_llamaindex import query_engine
from tests.llamaindex.parts import NOTE, Shelf, TextLLM
from tests.loopback import clients
from tests.loopback.scripts import BIG, RIGHT, asked, guesser
from tests.private.applications import APPLICATIONS
from tests.private.renaming import rename
from tests.scripts import FIRST, QUESTION, guessing
from tests.tracing.conftest import collector  # noqa: F401

NAMES = [*langchain.names.all, *llamaindex.names.all, *sdks.names.all]
# What is built on a package follows its release.
FOLLOWERS = {"langchain_core": ("langchain", "langgraph"), "llama_index.core": ("llama_index",)}
OPTIONS = {"on_uncertain": "abstain", "against": "samples", "clarify": False, "reviewer": False}
CASES = {
    f"{name.name} of {owner.partition(':')[0]}, {label}": (
        name,
        owner.partition(":")[0],
        application,
    )
    for name in NAMES
    for owner in name.owners
    for word, applications in APPLICATIONS.items()
    if word in f" {owner} "
    # A vital name must be missed in every way of building a guard.
    for label, application in [*applications.items()][: None if name.vital else 1]
}
EVERY_APPLICATION = {label: each for some in APPLICATIONS.values() for label, each in some.items()}


def assert_checks(ask, server):
    server.reply = RIGHT
    with watch() as verdicts:
        answers = ask()
    assert answers == [RIGHT] * len(verdicts)
    assert {(each.route, each.errors) for each in verdicts} == {("pass", ())}
    server.reply = guesser()
    with watch() as verdicts:
        assert not any(FIRST in answer for answer in ask())
    assert {each.route for each in verdicts} == {"abstain"}


def assert_names(message, name, package):
    project = re.sub("[._]", "-", package)
    assert message.startswith(
        f"{project} {importlib.metadata.version(project)} has no `{name.name}`"
    )
    assert f"can no longer {name.purpose}. Pin {project} " in message


@pytest.mark.parametrize("label", EVERY_APPLICATION)
def test_the_installed_releases_have_every_name(server, said, label):
    assert_checks(EVERY_APPLICATION[label](server, OPTIONS), server)
    assert said() == []


@pytest.mark.parametrize("case", CASES)
def test_a_renamed_name_is_refused_or_warned_of_once(server, said, monkeypatch, case):
    name, package, application = CASES[case]
    server.reply = RIGHT
    application(server, None)  # so that all that is to be renamed has been imported
    rename(monkeypatch, FOLLOWERS.get(package, (package,)), name.name)
    if name.vital:
        with pytest.raises(ConfigurationError) as raised:
            application(server, OPTIONS)
        assert set(application(server, None)()) == {RIGHT}
        assert_names(str(raised.value), name, package)
    else:
        assert_checks(application(server, OPTIONS), server)
        [message] = said()
        assert_names(message, name, package)


def test_every_name_is_tried():
    tried = {name for name, *_ in CASES.values()}
    below = {langchain.TO_CHAT_PROMPT, sdks.LANGFUSE_RUNS, sdks.LANGFUSE_SPAN}
    assert tried | below == set(NAMES)


@pytest.mark.parametrize("name", [None, sdks.LANGFUSE_RUNS, sdks.LANGFUSE_SPAN])
def test_so_is_one_of_langfuses(collector, said, monkeypatch, name):  # noqa: F811
    key, provider = f"pk-{uuid.uuid4()}", TracerProvider()
    client = Langfuse(
        public_key=key, secret_key="none", base_url=collector.url, tracer_provider=provider
    )
    if name:
        rename(monkeypatch, ("langfuse",), name.name)
    chain = (lambda question: question) | guard(guessing(), **OPTIONS)
    answer = chain.invoke(QUESTION, {"callbacks": [CallbackHandler(public_key=key)]})
    client.shutdown()
    assert answer.response_metadata["semvol"]["route"] == "abstain"
    assert len(said()) == bool(name)
    if name:
        assert_names(said()[0], name, "langfuse")


def test_a_pipelines_echo_is_found_without_its_formatter(said, monkeypatch):
    def template(turns, tokenize, add_generation_prompt):
        return f"<{turns[0]['role']}>{turns[0]['content']}" + "<reply>" * add_generation_prompt

    model = ChatHuggingFace.model_construct(
        llm=SimpleNamespace(pipeline_kwargs={}),
        tokenizer=SimpleNamespace(apply_chat_template=template),
    )
    assert (echo_of(Leaf(model, {}), [HumanMessage("Hi")]), said()) == ("<user>Hi<reply>", [])
    rename(monkeypatch, ("langchain_huggingface",), langchain.TO_CHAT_PROMPT.name)
    assert echo_of(Leaf(model, {}), [HumanMessage("Hi")]) == "<user>Hi<reply>"
    assert_names(*said(), langchain.TO_CHAT_PROMPT, "langchain_huggingface")


def test_the_other_engines_and_modes_have_their_names(said):
    llm = TextLLM(script=guessing())
    engines = [query_engine(llm, response_mode=mode) for mode in ("tree_summarize", "accumulate")]
    [synthesizer] = engines[0]._get_prompt_modules().values()
    engines += [
        CitationQueryEngine(Shelf(NOTE), llm=llm),
        MultiStepQueryEngine(engines[0], None, synthesizer),
        SubQuestionQueryEngine(None, synthesizer, []),
    ]
    assert [type(guard(each)) for each in engines] == [type(each) for each in engines]
    assert said() == []


def test_the_api_that_the_client_picks_is_kept_when_the_guard_cannot_tell(
    server, said, monkeypatch
):
    model = clients.openai(server, temperature=0, truncation="auto")
    rename(monkeypatch, ("langchain_openai",), langchain.USES_RESPONSES.name)
    server.reply = guesser()
    _, verdict = asked(guard(model, **OPTIONS))
    assert (verdict.route, verdict.errors, len(said())) == ("abstain", (), 1)
    assert {each.protocol for each in server.requests} == {"responses"}


def test_a_vital_name_stops_a_handler_and_a_model_given_as_an_option(server, monkeypatch):
    stronger = clients.openai(server, BIG)
    rename(monkeypatch, ("langchain",), langchain.GENERATE_WITH_CACHE.name)
    with pytest.raises(ConfigurationError, match="_generate_with_cache"):
        guard(lambda prompt: "Ada", escalate_to=stronger)
    with pytest.raises(ConfigurationError, match="_generate_with_cache"):
        SemanticVolumeCallbackHandler(stronger)


def test_a_release_from_before_a_name_is_not_warned_of(said, monkeypatch):
    name = langchain.RAISE_IF_INCOMPLETE
    monkeypatch.delattr(BaseChatModel, name.name)
    monkeypatch.delitem(BaseChatModel.model_fields, name.since)
    guard(guessing())
    assert said() == []


def test_a_class_of_the_users_own_with_a_providers_name_is_not_warned_of(said):
    chat = type("ChatAnthropic", (type(guessing()),), {"__module__": __name__})
    llm = type("GoogleGenAI", (TextLLM,), {"__module__": __name__})
    for model in (chat(RIGHT), llm(script=chat(RIGHT))):
        assert asked(guard(model))[1].route == "pass"
    assert said() == []


def test_the_check_imports_no_providers_package():
    packages = {owner.partition(":")[0] for name in NAMES for owner in name.owners}
    program = (
        "import sys, semvol_guard, semvol_guard.testing as t;"
        "semvol_guard.guard(t.ScriptedModel('Ada')).invoke('Who?'); print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert packages & set(run.stdout.split()) == {"langchain_core"}
