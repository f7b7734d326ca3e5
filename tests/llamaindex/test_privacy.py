"""Under a query engine, the guard's own prompts hold only text that the engine's LLM was sent."""

import re

import pytest
from llama_index.core import PromptTemplate
from llama_index.core.query_engine import RetrieverQueryEngine
from llama_index.core.response_synthesizers import CompactAndRefine

from semvol_guard import guard, unchecked
from tests.llamaindex.parts import NOTE, ChatLLM, Shelf, checked
from tests.scripts import QUESTION, guessing

ADDRESS = "ada@example.com"
OPEN = ["Lumen Labs was founded in Leeds.", "Lumen Labs was founded to make lamps."]
PRIVATE = f"Lumen Labs was founded by {ADDRESS}."


def redacted(text):
    return re.sub(r"\S+@\S+", "[address]", text)


class Redacting(CompactAndRefine):
    runs = 0

    def get_response(self, query_str, text_chunks, **kwargs):
        Redacting.runs += 1
        return super().get_response(redacted(query_str), list(map(redacted, text_chunks)), **kwargs)


def by_template(llm):
    mappings = {"context_str": lambda context_str, **_: redacted(context_str)}
    template = PromptTemplate("{context_str}\nQuestion: {query_str}", function_mappings=mappings)
    return RetrieverQueryEngine.from_args(Shelf(*OPEN, PRIVATE), llm=llm, text_qa_template=template)


def by_subclass(llm):
    return RetrieverQueryEngine(Shelf(*OPEN, PRIVATE), Redacting(llm=llm))


def by_metadata(llm):
    shelf = Shelf(*OPEN)
    for each in shelf.nodes:
        each.node.metadata, each.node.excluded_llm_metadata_keys = {"by": ADDRESS}, ["by"]
    return RetrieverQueryEngine.from_args(shelf, llm=llm)


def by_truncation(llm):
    shelf = Shelf(*OPEN, f"{NOTE} " * 1000, PRIVATE)
    return RetrieverQueryEngine.from_args(shelf, llm=llm, response_mode="simple_summarize")


def by_mode(llm):
    return RetrieverQueryEngine.from_args(
        Shelf(*OPEN, PRIVATE), llm=llm, response_mode="generation"
    )


def prompts_under(build, question, log):
    script, heard = guessing(), []

    def listener(prompt):
        heard.append(prompt)
        return "Nothing."

    others = dict.fromkeys(("reviewer", "rewriter", "escalate_to"), listener)
    _, verdict = checked(guard(build(ChatLLM(script=script)), log_to=log, **others).query, question)
    return heard, [*heard, *(call.prompt for call in script.calls), log.read_text()], verdict


@pytest.mark.parametrize("build", [by_template, by_subclass, by_metadata, by_truncation, by_mode])
def test_what_the_engine_keeps_from_its_llm_reaches_nobody(build, tmp_path):
    heard, everything, verdict = prompts_under(build, QUESTION, tmp_path / "log.jsonl")
    assert [text for text in everything if ADDRESS in text] == []
    kept = [] if build is by_mode else OPEN
    assert [source.text for source in verdict.attempts[0].sources] == kept
    assert heard
    assert any("from the passage alone" in text for text in everything) == bool(kept)
    assert all(text in prompt for prompt in heard for text in kept)


def test_a_question_that_a_synthesizer_redacts_reaches_nobody(tmp_path):
    question = f"Who founded Lumen Labs, asks {ADDRESS} today?"
    _, everything, verdict = prompts_under(by_subclass, question, tmp_path / "log.jsonl")
    assert [text for text in everything if ADDRESS in text] == []
    assert verdict.question == redacted(question)


def test_an_unchecked_call_runs_a_synthesizer_once(monkeypatch):
    monkeypatch.setattr(Redacting, "runs", 0)
    with unchecked():
        guard(by_subclass(ChatLLM(script=guessing()))).query(QUESTION)
    assert Redacting.runs == 1
