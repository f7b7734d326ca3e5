"""Anthropic's Messages protocol."""

import json
import re

from tests.loopback.wire import event, new_id, only, pieces, require, text_of

SIGNATURE = "signed-by-this-server"

_FIELDS = (
    "model messages max_tokens system stream temperature top_p top_k stop_sequences metadata "
    "tools tool_choice thinking output_config output_format cache_control service_tier container "
    "thread resumption context_management inference_geo"
)
_NEVER_FORCED = re.compile(r"claude-(opus|sonnet|fable)-5-\d")
_TEXT = {"text": "text cache_control citations"}
_MEDIA = {**_TEXT, "image": "source cache_control", "document": "source title cache_control"}
_BLOCKS = {
    "user": {**_MEDIA, "tool_result": "tool_use_id content is_error cache_control"},
    "assistant": {
        **_TEXT,
        "tool_use": "id name input cache_control caller",
        "thinking": "thinking signature",
    },
}


def _blocks(message, kind):
    content = message["content"]
    return [] if isinstance(content, str) else [b for b in content if b["type"] == kind]


def _thinks(request):
    return (request.settings.get("thinking") or {}).get("type") == "enabled"


def check_thinking(request):
    if _thinks(request):
        require(
            request.temperature in (None, 1), "`temperature` may only be 1 with thinking enabled"
        )
        budget = request.settings["thinking"]["budget_tokens"]
        require((request.max_tokens or 4096) > budget, "`max_tokens` must exceed `budget_tokens`")


def check_forced_tool(request):
    if request.forced_tool:
        require(not _thinks(request), "Thinking may not be enabled when a tool is forced")
        require(not _NEVER_FORCED.search(request.model), "This model takes no forced tool_choice")


class Messages:
    name = "anthropic"
    stream_type = "text/event-stream"

    @staticmethod
    def error(message, *_):
        return {"type": "error", "error": {"type": "invalid_request_error", "message": message}}

    def read(self, request):
        body, temperature = request.body, request.temperature
        only(body, _FIELDS, "the request")
        require("max_tokens" in body, "max_tokens: Field required")
        require(temperature is None or 0 <= temperature <= 1, "temperature: range is 0 to 1")
        both = temperature is not None and body.get("top_p") is not None
        require(not both, "`temperature` and `top_p` cannot both be specified")
        self._read_tools(request)
        self._read_messages(request)
        check_thinking(request)
        check_forced_tool(request)
        if _thinks(request):
            last = body["messages"][-2:]
            if _blocks(last[-1], "tool_result"):
                require(_blocks(last[0], "thinking"), "Expected `thinking`, but found `tool_use`")

    def _read_tools(self, request):
        for tool in request.body.get("tools") or ():
            if not tool.get("type", "").startswith("web_search_"):
                only(tool, "name description input_schema cache_control strict", "a tool")
                require("input_schema" in tool, "input_schema: Field required")
                request.tools.append(tool["name"])
        choice = request.body.get("tool_choice") or {"type": "auto"}
        require(isinstance(choice, dict), "tool_choice: Input should be an object")
        require(choice["type"] in ("auto", "none", "any", "tool"), "tool_choice: invalid type")
        if choice["type"] in ("any", "tool"):
            request.forced_tool = choice.get("name") or next(iter(request.tools), None)
            require(request.forced_tool in request.tools, "tool_choice names no tool")

    def _read_messages(self, request):
        if system := request.body.get("system"):
            request.turns.append(("system", text_of(system, _TEXT)))
        called = set()
        for message in request.body["messages"]:
            only(message, "role content", "a message")
            require(message["role"] in _BLOCKS, f"Unexpected role {message['role']!r}")
            require(message["content"], "All messages must have non-empty content")
            text = text_of(message["content"], _BLOCKS[message["role"]])
            require(all(b["text"] for b in _blocks(message, "text")), "Text must be non-empty")
            signatures = {block.get("signature") for block in _blocks(message, "thinking")}
            require(signatures <= {SIGNATURE}, "Invalid `signature` in `thinking` block")
            results = _blocks(message, "tool_result")
            answered = {block["tool_use_id"] for block in results}
            require(answered == called, "Each `tool_use` needs a `tool_result` right after it")
            called = {block["id"] for block in _blocks(message, "tool_use")}
            require(all(re.fullmatch(r"[\w-]+", each) for each in called), "Invalid tool_use id")
            request.turns += [("tool", text_of(block["content"], _MEDIA)) for block in results]
            if text or not results:
                request.turns.append((message["role"], text))
        require(not called, "Each `tool_use` needs a `tool_result` right after it")

    def whole(self, request, answers):
        [answer], content = answers, []
        if answer.reasoning or _thinks(request):
            thought = answer.reasoning or "Let me think."
            content.append({"type": "thinking", "thinking": thought, "signature": SIGNATURE})
        if answer.text:
            content.append({"type": "text", "text": answer.text})
        if answer.tool:
            name, arguments = answer.tool
            call = {"type": "tool_use", "id": new_id("toolu_")}
            content.append({**call, "name": name, "input": arguments})
        stop = "max_tokens" if answer.truncated else "tool_use" if answer.tool else "end_turn"
        return {
            "id": new_id("msg_"),
            "type": "message",
            "role": "assistant",
            "model": request.model,
            "content": content,
            "stop_reason": "refusal" if answer.blocked else answer.ending or stop,
            "stop_sequence": None,
            "usage": {"input_tokens": request.usage[0], "output_tokens": request.usage[1]},
        }

    def streamed(self, request, answers):
        message = self.whole(request, answers)
        usage = {**message["usage"], "output_tokens": 0}
        begun = {**message, "content": [], "stop_reason": None, "usage": usage}
        yield event({"type": "message_start", "message": begun})
        for index, block in enumerate(message["content"]):
            blank, deltas = _in_deltas(block)
            start = {"type": "content_block_start", "index": index}
            yield event({**start, "content_block": {**block, **blank}})
            for delta in deltas:
                yield event({"type": "content_block_delta", "index": index, "delta": delta})
            yield event({"type": "content_block_stop", "index": index})
        stop = {"stop_reason": message["stop_reason"], "stop_sequence": None}
        yield event({"type": "message_delta", "delta": stop, "usage": message["usage"]})
        yield event({"type": "message_stop"})


def _in_deltas(block):
    if block["type"] == "text":
        return {"text": ""}, [{"type": "text_delta", "text": p} for p in pieces(block["text"])]
    if block["type"] == "thinking":
        names = ("thinking", "signature")
        return dict.fromkeys(names, ""), [{"type": f"{n}_delta", n: block[n]} for n in names]
    parts = pieces(json.dumps(block["input"]))
    return {"input": {}}, [{"type": "input_json_delta", "partial_json": part} for part in parts]
