"""Parts of one framework in the other's guard, and neither imported for a user of the other."""

import subprocess
import sys

import pytest
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import InMemoryVectorStore

from semvol_guard import guard
from semvol_guard.embedders.resolve import resolve_embedder
from tests.llamaindex.parts import NOTE, ChatLLM, MiniLM, TextLLM, checked, index_of
from tests.scripts import AMBIGUOUS, PASSAGE, QUESTION, READINGS, guessing, learns, purposes, sure


class LangChainMiniLM(Embeddings):
    def __init__(self):
        self.texts = []

    def embed_documents(self, texts):
        self.texts += texts
        return resolve_embedder().embed(texts).tolist()

    def embed_query(self, text):
        return self.embed_documents([text])[0]


def in_langchain(script, question=QUESTION, **options):
    return checked(guard(script, **options).invoke, question)


def in_llamaindex(script, question=QUESTION, **options):
    return checked(guard(ChatLLM(script=script), **options).complete, question)


@pytest.mark.parametrize(
    ("run", "wrap"),
    [
        (in_langchain, lambda script: ChatLLM(script=script)),
        (in_langchain, lambda script: TextLLM(script=script)),
        (in_llamaindex, lambda script: script),
    ],
)
def test_models(run, wrap):
    strong, sampler, own = sure(), guessing(), sure("Boris Kellner")
    reply, verdict = run(own, sampler=wrap(sampler), escalate_to=wrap(strong), clarify=False)
    assert (reply.text, verdict.route, purposes(own)) == (
        "Ada Okafor",
        "escalate",
        ["answer", "review"],
    )
    assert {call.temperature for call in sampler.calls} == {1}
    _, verdict = run(guessing(), AMBIGUOUS, rewriter=wrap(guessing(readings=READINGS)))
    assert set(verdict.options) == set(READINGS)


def test_a_llamaindex_retriever_and_embeddings_in_a_langchain_guard():
    retriever = index_of(NOTE, PASSAGE).as_retriever(similarity_top_k=1)
    reply, verdict = in_langchain(learns(), retriever=retriever, embedder=MiniLM())
    [source] = verdict.attempts[-1].sources
    assert (reply.text, source.text, source.metadata) == ("Ada Okafor", PASSAGE, {"page": 1})


def test_a_langchain_retriever_and_embeddings_in_a_llamaindex_guard():
    store, embedder = InMemoryVectorStore(LangChainMiniLM()), LangChainMiniLM()
    store.add_texts([NOTE, PASSAGE])
    retriever = store.as_retriever(search_kwargs={"k": 1})
    reply, verdict = in_llamaindex(learns(), retriever=retriever, embedder=embedder)
    assert (reply.text, verdict.attempts[-1].sources[0].text) == ("Ada Okafor", PASSAGE)
    assert embedder.texts


LLAMAINDEX_USER = """
from llama_index.core import Settings
from llama_index.core.llms import MockLLM
from llama_index.core.query_engine import RetrieverQueryEngine
from llama_index.core.retrievers import BaseRetriever
from llama_index.core.schema import NodeWithScore, TextNode
from semvol_guard.llamaindex import SemanticVolumeCallbackHandler

class Notes(BaseRetriever):
    def _retrieve(self, query):
        return [NodeWithScore(node=TextNode(text="A note."))]

llm = MockLLM(max_tokens=2)
with watch() as verdicts:
    guard(llm, retriever=Notes(), escalate_to=llm, threshold=-1).complete("Who?")
    guard(RetrieverQueryEngine.from_args(Notes(), llm=llm)).query("Who?")
    llm.callback_manager.add_handler(handler := SemanticVolumeCallbackHandler(llm))
    llm.complete("Who?")
    handler.flush()
assert [len(verdict.attempts) for verdict in verdicts] == [3, 1, 1], verdicts
assert Settings._llm is Settings._embed_model is None
"""
LANGCHAIN_USER = """
from semvol_guard.langchain import SemanticVolumeCallbackHandler
from semvol_guard.testing import ScriptedModel

model = ScriptedModel("Ada")
with watch() as verdicts:
    guard(model, retriever=lambda _: ["A note."], escalate_to=model, threshold=-1).invoke("Who?")
assert len(verdicts[0].attempts) == 3
"""


@pytest.mark.parametrize(
    ("program", "other"),
    [(LLAMAINDEX_USER, ("langchain", "openai")), (LANGCHAIN_USER, ("llama_index",))],
    ids=["llamaindex", "langchain"],
)
def test_the_other_framework_is_never_imported(program, other):
    check = f"assert not (found := [m for m in sys.modules if m.startswith({other})]), found"
    source = f"import sys\nfrom semvol_guard import guard, watch\n{program}\n{check}"
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
