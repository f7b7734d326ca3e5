"""A real vector store over a few model-written passages, with the real embedder."""

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.embeddings import Embeddings
from langchain_core.output_parsers import StrOutputParser
from langchain_core.prompts import ChatPromptTemplate
from langchain_core.runnables import RunnablePassthrough
from langchain_core.vectorstores import InMemoryVectorStore

from semvol_guard.embedders.resolve import resolve_embedder
from tests.scripts import ACTORS, PASSAGE

TEXTS = [
    PASSAGE,
    *ACTORS,
    "The canteen closes at three on Fridays.",
    "Expense claims are paid within ten working days.",
    "Visitors must sign in at the front desk.",
]


class MiniLM(Embeddings):
    def embed_documents(self, texts):
        return resolve_embedder().embed(texts).tolist()

    def embed_query(self, text):
        return self.embed_documents([text])[0]


class Searches(BaseCallbackHandler):
    def __init__(self):
        self.queries = []

    def on_retriever_start(self, serialized, query, **_):
        self.queries.append(query)


def retriever(k=3):
    metadata = [{"source": f"page-{number}"} for number in range(len(TEXTS))]
    store = InMemoryVectorStore.from_texts(TEXTS, MiniLM(), metadata)
    return store.as_retriever(search_kwargs={"k": k})


def pipeline(model, k=3):
    context = retriever(k) | (lambda found: "\n".join(each.page_content for each in found))
    prompt = ChatPromptTemplate.from_template("{context}\n\nQuestion: {question}")
    inputs = {"context": context, "question": RunnablePassthrough()}
    return inputs | prompt | model | StrOutputParser()
