"""LangChain's Hugging Face pipelines, which take settings their own way and repeat the prompt."""

import pytest
from langchain_huggingface import ChatHuggingFace, HuggingFacePipeline

from semvol_guard import guard
from tests.loopback.scripts import checked, text

pytestmark = pytest.mark.live

PROMPT = "She lives in the old forest near the river, with her three cubs. Her name is"


@pytest.fixture(scope="module")
def greedy():
    settings = {"max_new_tokens": 8, "do_sample": True, "top_k": 1}
    llm = HuggingFacePipeline.from_model_id(
        "distilbert/distilgpt2", "text-generation", pipeline_kwargs=settings
    )
    llm.pipeline.tokenizer.chat_template = "Story: {{ messages[0].content }}"
    return llm


@pytest.mark.parametrize("chat", [False, True])
def test_samples_vary_and_the_repeated_prompt_is_not_scored(greedy, chat):
    model = ChatHuggingFace(llm=greedy, tokenizer=greedy.pipeline.tokenizer) if chat else greedy
    before = text(model.invoke(PROMPT))
    output, verdict = checked(
        guard(model, clarify=False, query=lambda _: "What is she called?"), PROMPT
    )
    assert text(output) == before == text(model.invoke(PROMPT))
    assert PROMPT in before
    assert (verdict.uncertainty, verdict.errors) == ("internal", ())
    assert not any(
        PROMPT in each for each in (verdict.attempts[0].answer, *verdict.internal.samples)
    )
