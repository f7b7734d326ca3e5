"""Ollama's chat and generate protocols.

Ollama itself ignores unknown fields. They are refused here, so that a test sees them.
"""

import json

from tests.loopback.wire import only, pieces, require

_FIELDS = "model stream options format keep_alive think logprobs top_logprobs"
_OPTIONS = (
    "temperature seed top_k top_p min_p stop num_ctx num_predict num_gpu num_thread tfs_z "
    "repeat_penalty repeat_last_n mirostat mirostat_eta mirostat_tau"
)


class Chat:
    name = "ollama"
    stream_type = "application/x-ndjson"

    @staticmethod
    def error(message, *_):
        return {"error": message}

    def read(self, request):
        only(request.body, f"{_FIELDS} messages tools", "the request")
        only(request.settings, _OPTIONS, "the options")
        for tool in request.body.get("tools") or ():
            require(tool.get("function", {}).get("name"), "a tool needs a function")
            request.tools.append(tool["function"]["name"])
        for message in request.body["messages"]:
            only(message, "role content images thinking tool_calls tool_name", "a message")
            require(isinstance(message.get("content", ""), str), "content must be a string")
            request.turns.append((message["role"], message.get("content", "")))

    def whole(self, request, answers):
        [answer] = answers
        return {
            **self._part(request, answer.text, answer.reasoning, answer.tool),
            "done": True,
            "done_reason": "length" if answer.truncated else answer.ending or "stop",
            "prompt_eval_count": request.usage[0],
            "eval_count": request.usage[1],
        }

    def streamed(self, request, answers):
        [answer] = answers
        parts = [self._part(request, "", answer.reasoning)] if answer.reasoning else []
        parts += [self._part(request, piece) for piece in pieces(answer.text)]
        parts += [self._part(request, "", tool=answer.tool)] if answer.tool else []
        parts.append({**self.whole(request, answers), **self._part(request, ""), "done": True})
        return (json.dumps(part) + "\n" for part in parts)

    def _part(self, request, text, thinking=None, tool=None):
        message = {"role": "assistant", "content": text, "thinking": thinking}
        if tool:
            message["tool_calls"] = [{"function": {"name": tool[0], "arguments": tool[1]}}]
        return {"model": request.model, "message": message, "done": False}


class Generate(Chat):
    def read(self, request):
        only(request.body, f"{_FIELDS} prompt system", "the request")
        only(request.settings, _OPTIONS, "the options")
        request.turns.append(("user", request.body["prompt"]))

    def _part(self, request, text, thinking=None, tool=None):
        return {"model": request.model, "response": text, "thinking": thinking, "done": False}
