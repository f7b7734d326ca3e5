"""LlamaIndex LLMs over LangChain chat models (scripted or real), and a small real index."""

import re
from typing import Any

from langchain_core.messages import HumanMessage
from llama_index.core import VectorStoreIndex
from llama_index.core.base.llms.generic_utils import (
    achat_to_completion_decorator,
    astream_chat_to_completion_decorator,
    chat_to_completion_decorator,
    stream_chat_to_completion_decorator,
)
from llama_index.core.base.llms.types import ToolCallBlock
from llama_index.core.embeddings import BaseEmbedding
from llama_index.core.llms import (
    ChatMessage,
    ChatResponse,
    CompletionResponse,
    CustomLLM,
    LLMMetadata,
)
from llama_index.core.llms.callbacks import llm_chat_callback, llm_completion_callback
from llama_index.core.llms.function_calling import FunctionCallingLLM
from llama_index.core.llms.llm import ToolSelection
from llama_index.core.retrievers import BaseRetriever
from llama_index.core.schema import NodeWithScore, TextNode

from semvol_guard import watch
from semvol_guard.embedders.resolve import resolve_embedder

NOTE = "The canteen closes at three."


def words(text):
    return re.findall(r"\s*\S+", text)


class TextLLM(CustomLLM):
    """A completion model, as users write them."""

    script: Any
    temperature: float = 0.0
    window: int = 3900

    @property
    def checks_sources(self):
        return self.script.checks_sources

    @property
    def metadata(self):
        return LLMMetadata(model_name="text", context_window=self.window)

    @llm_completion_callback()
    def complete(self, prompt, formatted=False, **kwargs):
        return CompletionResponse(text=self._say(prompt))

    @llm_completion_callback()
    def stream_complete(self, prompt, formatted=False, **kwargs):
        text = ""
        for word in words(self._say(prompt)):
            text += word
            yield CompletionResponse(text=text, delta=word)

    def _say(self, prompt):
        model = self.script.model_copy(update={"temperature": self.temperature})
        return model._generate([HumanMessage(prompt)]).generations[0].text


class ChatLLM(FunctionCallingLLM):
    """A chat model with tools and real async methods."""

    script: Any
    temperature: float = 0.0
    window: int = 3900

    @property
    def checks_sources(self):
        return self.script.checks_sources

    @property
    def metadata(self):
        return LLMMetadata(
            model_name="chat",
            context_window=self.window,
            is_chat_model=True,
            is_function_calling_model=True,
        )

    @llm_chat_callback()
    def chat(self, messages, **kwargs):
        return _response(self._model._generate(_prompt(messages), **kwargs))

    @llm_chat_callback()
    async def achat(self, messages, **kwargs):
        return _response(await self._model._agenerate(_prompt(messages), **kwargs))

    @llm_chat_callback()
    def stream_chat(self, messages, **kwargs):
        yield from _chunks(_response(self._model._generate(_prompt(messages), **kwargs)))

    @llm_chat_callback()
    async def astream_chat(self, messages, **kwargs):
        async def chunks():
            result = await self._model._agenerate(_prompt(messages), **kwargs)
            for chunk in _chunks(_response(result)):
                yield chunk

        return chunks()

    def complete(self, prompt, formatted=False, **kwargs):
        return chat_to_completion_decorator(self.chat)(prompt, **kwargs)

    async def acomplete(self, prompt, formatted=False, **kwargs):
        return await achat_to_completion_decorator(self.achat)(prompt, **kwargs)

    def stream_complete(self, prompt, formatted=False, **kwargs):
        return stream_chat_to_completion_decorator(self.stream_chat)(prompt, **kwargs)

    async def astream_complete(self, prompt, formatted=False, **kwargs):
        return await astream_chat_to_completion_decorator(self.astream_chat)(prompt, **kwargs)

    def _prepare_chat_with_tools(
        self, tools, user_msg=None, chat_history=None, tool_required=False, **kwargs
    ):
        return {
            "messages": [*(chat_history or []), *([ChatMessage(user_msg)] if user_msg else [])],
            "tools": [tool.metadata.to_openai_tool() for tool in tools],
            "tool_choice": tool_required,
        }

    def get_tool_calls_from_response(self, response, error_on_no_tool_call=True, **kwargs):
        return [
            ToolSelection(tool_id=b.tool_call_id, tool_name=b.tool_name, tool_kwargs=b.tool_kwargs)
            for b in response.message.blocks
            if isinstance(b, ToolCallBlock)
        ]

    @property
    def _model(self):
        return self.script.model_copy(update={"temperature": self.temperature})


def _prompt(messages):
    return [HumanMessage(message.content or "") for message in messages]


def _response(result):
    said = result.generations[0].message
    message = ChatMessage(str(said.text), role="assistant")
    message.blocks += [
        ToolCallBlock(tool_call_id=call["id"], tool_name=call["name"], tool_kwargs=call["args"])
        for call in said.tool_calls
    ]
    return ChatResponse(message=message, raw={"id": said.id, "usage": dict(said.usage_metadata)})


def _chunks(whole):
    text = ""
    for word in words(whole.message.content):
        text += word
        yield ChatResponse(message=ChatMessage(text, role="assistant"), delta=word)
    yield whole.model_copy(update={"delta": ""})


class Shelf(BaseRetriever):
    """Always finds the same texts."""

    def __init__(self, *texts):
        super().__init__()
        self.nodes = [NodeWithScore(node=TextNode(text=text), score=1.0) for text in texts]
        self.queries = []

    def _retrieve(self, query_bundle):
        self.queries.append(query_bundle.query_str)
        return list(self.nodes)


class MiniLM(BaseEmbedding):
    def _get_text_embedding(self, text):
        return resolve_embedder().embed([text])[0].tolist()

    def _get_query_embedding(self, query):
        return self._get_text_embedding(query)

    async def _aget_query_embedding(self, query):
        return self._get_text_embedding(query)


def index_of(*texts):
    nodes = [TextNode(text=text, metadata={"page": page}) for page, text in enumerate(texts)]
    return VectorStoreIndex(nodes, embed_model=MiniLM())


def checked(call, *args, **kwargs):
    """The result and the one verdict of a call."""
    with watch() as verdicts:
        result = call(*args, **kwargs)
    [verdict] = verdicts
    return result, verdict


async def drained(stream):
    return [chunk async for chunk in await stream]
