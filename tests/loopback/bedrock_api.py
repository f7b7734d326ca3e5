"""Bedrock's Converse protocol, and InvokeModel with Anthropic's body."""

import base64
import json
import struct
import zlib
from urllib.parse import unquote

from tests.loopback import anthropic_api
from tests.loopback.wire import new_id, only, pieces, require, snake_case

_FIELDS = (
    "messages system inferenceConfig toolConfig additionalModelRequestFields guardrailConfig "
    "outputConfig additionalModelResponseFieldPaths"
)
ERROR_TYPES = {400: "ValidationException", 429: "ThrottlingException"}


def _model(request):
    return unquote(request.path.split("/")[2])


def _frame(kind, payload):
    """One message of AWS's binary event stream."""
    headers = b"".join(
        bytes([len(name)]) + name + struct.pack(">BH", 7, len(value)) + value
        for name, value in ((b":event-type", kind.encode()), (b":message-type", b"event"))
    )
    data = json.dumps(payload).encode()
    message = struct.pack(">II", len(headers) + len(data) + 16, len(headers))
    message += struct.pack(">I", zlib.crc32(message)) + headers + data
    return message + struct.pack(">I", zlib.crc32(message))


class Converse:
    name = "converse"
    stream_type = "application/vnd.amazon.eventstream"

    @staticmethod
    def error(message, *_):
        return {"message": message}

    def read(self, request):
        body = request.body
        only(body, _FIELDS, "the request")
        request.model, request.stream = _model(request), request.path.endswith("-stream")
        extra = body.get("additionalModelRequestFields", {})
        places = (body.get("inferenceConfig", {}), extra, extra.get("inferenceConfig", {}))
        request.settings = {k: v for place in places for k, v in snake_case(place).items()}
        anthropic_api.check_thinking(request)
        tools = body.get("toolConfig", {})
        request.tools = [each["toolSpec"]["name"] for each in tools.get("tools", ())]
        if tools.get("toolChoice", {}).keys() & {"any", "tool"}:
            request.forced_tool = request.tools[0]
        anthropic_api.check_forced_tool(request)
        system = [block for block in body.get("system", ()) if "cachePoint" not in block]
        request.turns += [("system", block["text"]) for block in system]
        for message in body["messages"]:
            require(message["content"], "The content field is empty")
            for block in message["content"]:
                if "toolResult" in block:
                    require(tools, "The toolConfig field must be defined")
                    request.turns.append(("tool", json.dumps(block["toolResult"])))
            if text := "".join(block.get("text", "") for block in message["content"]):
                request.turns.append((message["role"], text))

    def whole(self, request, answers):
        [answer] = answers
        content = [{"text": answer.text}] if answer.text else []
        stop = "max_tokens" if answer.truncated else "end_turn"
        if answer.tool:
            name, arguments = answer.tool
            content.append(
                {"toolUse": {"toolUseId": new_id("t"), "name": name, "input": arguments}}
            )
        usage = {
            "inputTokens": request.usage[0] - request.hidden_tokens,
            "cacheReadInputTokens": request.hidden_tokens,
            "outputTokens": request.usage[1],
            "totalTokens": sum(request.usage),
        }
        return {
            "output": {"message": {"role": "assistant", "content": content}},
            "stopReason": "guardrail_intervened" if answer.blocked else answer.ending or stop,
            "usage": usage,
            "metrics": {"latencyMs": 1},
        }

    def streamed(self, request, answers):
        whole = self.whole(request, answers)
        yield _frame("messageStart", {"role": "assistant"})
        for piece in pieces(answers[0].text):
            yield _frame("contentBlockDelta", {"contentBlockIndex": 0, "delta": {"text": piece}})
        yield _frame("contentBlockStop", {"contentBlockIndex": 0})
        yield _frame("messageStop", {"stopReason": whole["stopReason"]})
        yield _frame("metadata", {"usage": whole["usage"], "metrics": whole["metrics"]})


class Invoke(anthropic_api.Messages):
    name = "invoke"
    stream_type = Converse.stream_type
    error = staticmethod(Converse.error)

    def read(self, request):
        request.model, request.stream = _model(request), request.path.endswith("-stream")
        require(request.body.pop("anthropic_version", None), "anthropic_version: Field required")
        super().read(request)

    def streamed(self, request, answers):
        metrics = dict(zip(("inputTokenCount", "outputTokenCount"), request.usage, strict=True))
        for each in super().streamed(request, answers):
            data = json.loads(each.partition("data: ")[2])
            if data["type"] == "message_stop":
                data["amazon-bedrock-invocationMetrics"] = metrics
            yield _frame("chunk", {"bytes": base64.b64encode(json.dumps(data).encode()).decode()})
