"""The loopback protocols with what agents and sources need, and the rules that come with it.

That is several calls in one reply, documents, citations, speech, and reasoning that is tied to
the item after it. Import the `server` fixture, and reply with a `Rich` answer.
"""

import json
from dataclasses import dataclass
from itertools import pairwise

import pytest

from tests.loopback import anthropic_api, bedrock_api, gemini_api, openai_api
from tests.loopback import server as base
from tests.loopback.wire import Answer, new_id, require
from tests.providers import conftest  # noqa: F401 (keeps boto3 and LiteLLM from other hosts)


@dataclass(frozen=True)
class Rich(Answer):
    """`also` is a second call, `found` what a provider's tool gave, and `cites` a citation."""

    also: tuple[str, dict] | None = None
    found: tuple[dict, ...] = ()
    cites: dict | None = None
    spoken: bool = False


def _second(answer):
    return Answer(tool=answer.also) if getattr(answer, "also", None) else None


class Chat(openai_api.Chat):
    def read(self, request):
        body = request.body
        messages = [{k: v for k, v in each.items() if k != "audio"} for each in body["messages"]]
        request.body = {k: v for k, v in body.items() if k not in ("modalities", "audio")}
        request.body["messages"] = messages
        super().read(request)
        request.body = body

    def _message(self, answer):
        message = super()._message(answer)
        if second := _second(answer):
            message["tool_calls"] += super()._message(second)["tool_calls"]
        for index, call in enumerate(message.get("tool_calls", ())):
            call["index"] = index
        if getattr(answer, "spoken", False):
            audio = {"id": new_id("audio_"), "data": "UklGRg==", "expires_at": 1}
            message |= {"content": None, "audio": {**audio, "transcript": answer.text}}
        return message


class Responses(openai_api.Responses):
    def __init__(self):
        self._follows, self._open_calls = {}, {}

    def read(self, request):
        body, items = request.body, request.body["input"]
        if not isinstance(items, str):
            ids = [item.get("id") for item in items]
            pairs = set(pairwise(ids))
            for pair in self._follows.items():
                require(pair in pairs or set(pair).isdisjoint(ids), "Reasoning lacks its item")
            kept = self._open_calls.get(body.get("previous_response_id"), [])
            own = [item for item in items if not item.get("type", "").endswith("_search_call")]
            request.body = {**body, "input": [*kept, *own]}
        super().read(request)
        request.body = body

    def whole(self, request, answers):
        response = super().whole(request, answers)
        items = response["output"]
        for item, following in pairwise(items):
            if item["type"] == "reasoning":
                self._follows[item["id"]] = following["id"]
        self._open_calls[response["id"]] = [i for i in items if i["type"] == "function_call"]
        return response

    def _items(self, answer):
        yield from ({"id": new_id("fs_"), **each} for each in getattr(answer, "found", ()))
        for item in super()._items(answer):
            if item["type"] == "message" and getattr(answer, "cites", None):
                item["content"][0]["annotations"] = [answer.cites]
            yield item
        if second := _second(answer):
            yield from super()._items(second)

    def _item_events(self, item):
        for kind, data in super()._item_events(item):
            if kind == "output_item.done" and item["type"] == "function_call":
                yield "function_call_arguments.done", {k: item[k] for k in ("name", "arguments")}
            yield kind, data


class Messages(anthropic_api.Messages):
    def read(self, request):
        """Checks the request without the blocks that the base class does not know."""
        body, more = request.body, ("search_result", "server_tool_use", "web_search_tool_result")

        def known(content):
            if isinstance(content, str):
                return content
            return [
                {"type": "text", "text": json.dumps(block)}
                if block["type"] in (*more, "document")
                else block | ({"content": known(block["content"])} if "content" in block else {})
                for block in content
            ]

        messages = [{**each, "content": known(each["content"])} for each in body["messages"]]
        request.body = {**body, "messages": messages}
        super().read(request)
        request.body = body

    def whole(self, request, answers):
        message, [answer] = super().whole(request, answers), answers
        content = message["content"]
        if second := _second(answer):
            content.append(super().whole(request, [second])["content"][-1])
        if getattr(answer, "cites", None):
            content[-1]["citations"] = [answer.cites]
        content[:0] = getattr(answer, "found", ())
        return message


class Generate(gemini_api.Generate):
    def _candidate(self, index, answer):
        candidate = super()._candidate(index, answer)
        if second := _second(answer):
            candidate["content"]["parts"] += super()._candidate(index, second)["content"]["parts"]
        for grounding in getattr(answer, "found", ()):
            candidate["groundingMetadata"] = grounding
        return candidate

    def read(self, request):
        super().read(request)
        called = 0
        for content in request.body["contents"]:
            results = sum("functionResponse" in part for part in content["parts"])
            require(results == called, "Each function call needs a response in the next turn")
            called = sum("functionCall" in part for part in content["parts"])


class Converse(bedrock_api.Converse):
    def read(self, request):
        super().read(request)
        called = set()
        for message in request.body["messages"]:
            blocks = message["content"]
            results = {each["toolResult"]["toolUseId"] for each in blocks if "toolResult" in each}
            require(results == called, "Expected toolResult blocks for each toolUse")
            called = {each["toolUse"]["toolUseId"] for each in blocks if "toolUse" in each}

    def whole(self, request, answers):
        response = super().whole(request, answers)
        if second := _second(answers[0]):
            more = super().whole(request, [second])["output"]["message"]["content"]
            response["output"]["message"]["content"] += more
        return response

    def streamed(self, request, answers):
        *opening, stop, usage = super().streamed(request, answers)
        yield from opening if answers[0].text else opening[:1]
        content = self.whole(request, answers)["output"]["message"]["content"]
        for index, block in enumerate(content):
            if call := block.get("toolUse"):
                at, arguments = {"contentBlockIndex": index}, json.dumps(call.pop("input"))
                yield bedrock_api._frame("contentBlockStart", {**at, "start": {"toolUse": call}})
                delta = {"toolUse": {"input": arguments}}
                yield bedrock_api._frame("contentBlockDelta", {**at, "delta": delta})
                yield bedrock_api._frame("contentBlockStop", at)
        yield from (stop, usage)


@pytest.fixture
def server(monkeypatch):
    richer = {kind.__base__: kind() for kind in (Chat, Responses, Messages, Generate, Converse)}
    for path, protocol in base._PROTOCOLS.items():
        monkeypatch.setitem(base._PROTOCOLS, path, richer.get(type(protocol), protocol))
    with base.ProviderServer() as running:
        yield running
    assert running.rejections == []
