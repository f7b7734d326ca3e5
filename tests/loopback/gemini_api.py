"""Gemini's generateContent and Interactions protocols."""

import json
import re

from tests.loopback.wire import event, new_id, only, pieces, require, snake_case

_FIELDS = (
    "contents systemInstruction generationConfig tools toolConfig safetySettings cachedContent"
)
_SETTINGS = (
    "temperature top_p top_k seed candidate_count max_output_tokens stop_sequences "
    "response_mime_type response_schema response_json_schema response_modalities thinking_config"
)


class Generate:
    name = "gemini"
    stream_type = "text/event-stream"

    @staticmethod
    def error(message, status=400, wait=None):
        details = [{"@type": "google.rpc.RetryInfo", "retryDelay": f"{wait}s"}] if wait else []
        name = {400: "INVALID_ARGUMENT", 429: "RESOURCE_EXHAUSTED"}.get(status, "INTERNAL")
        return {"error": {"code": status, "message": message, "status": name, "details": details}}

    def read(self, request):
        body = request.body
        request.model, method = re.search(r"models/(.+):(\w+)", request.path).groups()
        request.stream = method == "streamGenerateContent"
        request.settings = snake_case(body.get("generationConfig", {}))
        only(body, _FIELDS, "the request")
        only(request.settings, _SETTINGS, "generationConfig")
        deadline = request.headers.get("x-server-timeout")
        require(not deadline or int(deadline) >= 10, "Minimum allowed deadline is 10s")
        for tool in body.get("tools", ()):
            request.tools += [each["name"] for each in tool.get("functionDeclarations", ())]
        if body.get("toolConfig", {}).get("functionCallingConfig", {}).get("mode") == "ANY":
            request.forced_tool = request.tools[0]
        system = (
            [{**body["systemInstruction"], "role": "system"}] if "systemInstruction" in body else []
        )
        for content in (*system, *body["contents"]):
            role = content["role"].replace("model", "assistant")
            for part in content["parts"]:
                if "functionResponse" in part:
                    request.turns.append(("tool", json.dumps(part["functionResponse"])))
            if text := "".join(part.get("text", "") for part in content["parts"]):
                request.turns.append((role, text))

    def whole(self, request, answers):
        usage = {
            "promptTokenCount": request.usage[0],
            "candidatesTokenCount": sum(answer.tokens for answer in answers),
            "thoughtsTokenCount": request.hidden_tokens,
            "totalTokenCount": sum(request.usage),
        }
        candidates = [self._candidate(index, answer) for index, answer in enumerate(answers)]
        return {"candidates": candidates, "usageMetadata": usage, "modelVersion": request.model}

    def streamed(self, request, answers):
        whole = self.whole(request, answers)
        [candidate], deltas = whole["candidates"], pieces(answers[0].text)
        for piece in deltas[:-1]:
            content = {"role": "model", "parts": [{"text": piece}]}
            yield event({"candidates": [{"content": content}]}, named=False)
        for part in candidate["content"]["parts"]:
            part.update({"text": deltas[-1]} if "text" in part else {})
        yield event(whole, named=False)

    def _candidate(self, index, answer):
        parts = [{"text": answer.text}] if answer.text else []
        if answer.tool:
            parts.append({"functionCall": {"name": answer.tool[0], "args": answer.tool[1]}})
        finish = "SAFETY" if answer.blocked else "MAX_TOKENS" if answer.truncated else "STOP"
        content = {"role": "model", "parts": parts}
        return {"index": index, "content": content, "finishReason": answer.ending or finish}


class Interactions(Generate):
    """Text only, and not streamed."""

    name = "interactions"

    def read(self, request):
        body, roles = request.body, {"user_input": "user", "model_output": "assistant"}
        request.settings = body.get("generation_config", {})
        only(request.settings, _SETTINGS.replace("candidate_count", ""), "generation_config")
        if system := body.get("system_instruction"):
            request.turns.append(("system", system))
        for step in body["input"]:
            text = "".join(part["text"] for part in step["content"])
            request.turns.append((roles[step["type"]], text))

    def whole(self, request, answers):
        [answer] = answers
        return {
            "id": new_id("v1_"),
            "model": request.model,
            "status": "incomplete" if answer.truncated else "completed",
            "steps": [{"type": "model_output", "content": [{"type": "text", "text": answer.text}]}],
            "usage": {
                "total_input_tokens": request.usage[0],
                "total_output_tokens": request.usage[1],
                "total_tokens": sum(request.usage),
            },
        }
