"""OpenAI's chat, completions and Responses protocols."""

import json
import re

from tests.loopback.wire import event, new_id, only, pieces, require, text_of

_SHARED = "model stream stream_options temperature top_p user"
_SAMPLING = "frequency_penalty presence_penalty logit_bias logprobs max_tokens n seed stop"
_MODERN = (
    "tools tool_choice parallel_tool_calls metadata store service_tier top_logprobs "
    "prompt_cache_key prompt_cache_options safety_identifier"
)
_BUILT_IN = ("web_search", "code_interpreter", "image_generation", "mcp", "shell")
_REASONING_MODEL = re.compile(r"o\d|gpt-5(?!-chat)")
_CHAT_BLOCKS = {
    "text": "text prompt_cache_breakpoint",
    "image_url": "image_url",
    "input_audio": "input_audio",
    "file": "file",
}
_RESPONSES_BLOCKS = {
    "input_text": "text",
    "output_text": "text annotations logprobs",
    "input_image": "image_url file_id detail",
    "input_file": "file_data file_id file_url filename",
}


class _OpenAI:
    stream_type = "text/event-stream"

    @staticmethod
    def error(message, *_):
        return {"error": {"message": message, "type": "invalid_request_error", "code": None}}


def _check_settings(request):
    body, temperature = request.body, request.temperature
    require(temperature is None or 0 <= temperature <= 2, "Invalid 'temperature': out of range")
    require(request.stream or not body.get("stream_options"), "'stream_options' needs 'stream'")
    effort = body.get("reasoning_effort") or (body.get("reasoning") or {}).get("effort")
    if effort is None and request.model.startswith("gpt-5.4"):
        effort = "none"
    if _REASONING_MODEL.match(request.model) and effort != "none":
        require(temperature in (None, 1), "Unsupported value: 'temperature' can only be 1")
        require(body.get("top_p") is None, "Unsupported parameter: 'top_p'")


def _read_tools(request, function_of):
    body = request.body
    for tool in body.get("tools") or ():
        if tool.get("type") not in _BUILT_IN or request.protocol == "chat":
            require(tool.get("type") == "function", "Invalid 'tools': the type is not 'function'")
            only(function_of(tool), "type name description parameters strict", "a tool")
            request.tools.append(function_of(tool)["name"])
    choice = body.get("tool_choice")
    needless = request.protocol == "responses" and choice == "none"
    require(
        body.get("tools") or not choice or needless, "'tool_choice' is only allowed with 'tools'"
    )
    if isinstance(choice, dict):
        require(choice.get("type") == "function", "Invalid 'tool_choice'")
        request.forced_tool = function_of(choice)["name"]
        require(request.forced_tool in request.tools, "'tool_choice' names no tool")
    else:
        require(choice in (None, "auto", "none", "required"), "Invalid 'tool_choice'")
        request.forced_tool = request.tools[0] if choice == "required" else None


def _check_json_mode(request, form):
    if (form or {}).get("type") == "json_object":
        require("json" in request.text.lower(), "JSON mode needs the word 'json' in the prompt")


def _usage(request):
    spent_in, spent_out = request.usage
    total = spent_in + spent_out
    return {"prompt_tokens": spent_in, "completion_tokens": spent_out, "total_tokens": total}


def _finish(answer):
    if answer.ending or answer.blocked:
        return answer.ending or "content_filter"
    return "length" if answer.truncated else "tool_calls" if answer.tool else "stop"


def _head(request, kind):
    return {"id": new_id("cmpl-"), "object": kind, "created": 1, "model": request.model}


def _events(request, kind, choices):
    head = _head(request, kind)
    for choice in choices:
        yield event({**head, "choices": [choice]}, named=False)
    if (request.body.get("stream_options") or {}).get("include_usage"):
        yield event({**head, "choices": [], "usage": _usage(request)}, named=False)
    yield "data: [DONE]\n\n"


class Chat(_OpenAI):
    name = "chat"

    def read(self, request):
        own = "messages max_completion_tokens reasoning_effort response_format verbosity"
        own += " top_k min_p guided_choice cache mcp_servers"  # vLLM's, and a LiteLLM proxy's
        own += " plugins provider cache_control search_parameters data_sources"  # other servers'
        only(request.body, f"{_SHARED} {_SAMPLING} {_MODERN} {own}", "the request")
        _check_settings(request)
        labelled, stored = map(request.body.get, ("metadata", "store"))
        require(stored or not labelled, "'metadata' is only allowed when 'store' is enabled")
        _read_tools(request, lambda tool: tool.get("function", {}))
        unanswered = set()
        for message in request.body["messages"]:
            only(message, "role content name tool_calls tool_call_id refusal", "a message")
            if (role := message["role"]) == "tool":
                require(message["tool_call_id"] in unanswered, "A tool message answers no call")
                unanswered.remove(message["tool_call_id"])
            else:
                require(not unanswered, "Every tool call must be followed by a tool message")
                unanswered = {call["id"] for call in message.get("tool_calls") or ()}
                require(all(len(each) <= 40 for each in unanswered), "A tool call id is too long")
            kinds = _CHAT_BLOCKS if role == "user" else {"text": "text"}
            request.turns.append((role, text_of(message.get("content"), kinds)))
        require(not unanswered, "Every tool call must be followed by a tool message")
        _check_json_mode(request, request.body.get("response_format"))

    def whole(self, request, answers):
        choices = [
            {"index": index, "message": self._message(answer), "finish_reason": _finish(answer)}
            for index, answer in enumerate(answers)
        ]
        return {**_head(request, "chat.completion"), "choices": choices, "usage": _usage(request)}

    def streamed(self, request, answers):
        choices = []
        for index, answer in enumerate(answers):
            deltas = [{"role": "assistant", "content": ""}]
            deltas += [{"content": piece} for piece in pieces(answer.text)]
            calls = self._message(answer).get("tool_calls", ())
            deltas += [{"tool_calls": [{"index": 0, **call}]} for call in calls]
            choices += [{"index": index, "delta": each, "finish_reason": None} for each in deltas]
            choices.append({"index": index, "delta": {}, "finish_reason": _finish(answer)})
        return _events(request, "chat.completion.chunk", choices)

    def _message(self, answer):
        if not answer.tool:
            return {"role": "assistant", "content": answer.text}
        function = {"name": answer.tool[0], "arguments": json.dumps(answer.tool[1])}
        call = {"id": new_id("call_"), "type": "function", "function": function}
        return {"role": "assistant", "content": answer.text or None, "tool_calls": [call]}


class Completions(_OpenAI):
    name = "completions"

    def read(self, request):
        body = request.body
        only(body, f"{_SHARED} {_SAMPLING} prompt best_of echo suffix", "the request")
        _check_settings(request)
        require((body.get("best_of") or request.n) >= request.n, "'best_of' is less than 'n'")
        prompts = body["prompt"] if isinstance(body["prompt"], list) else [body["prompt"]]
        require(len(prompts) == 1, "This server takes one prompt at a time")
        request.turns.append(("user", prompts[0]))

    def whole(self, request, answers):
        choices = [self._choice(i, each.text, _finish(each)) for i, each in enumerate(answers)]
        return {**_head(request, "text_completion"), "choices": choices, "usage": _usage(request)}

    def streamed(self, request, answers):
        choices = []
        for index, answer in enumerate(answers):
            choices += [self._choice(index, piece, None) for piece in pieces(answer.text)]
            choices.append(self._choice(index, "", _finish(answer)))
        return _events(request, "text_completion", choices)

    def _choice(self, index, text, finish):
        return {"index": index, "text": text, "finish_reason": finish, "logprobs": None}


class Responses(_OpenAI):
    name = "responses"

    def read(self, request):
        body = request.body
        own = "input instructions include max_output_tokens previous_response_id reasoning text"
        only(body, f"{_SHARED} {_MODERN} {own} conversation truncation background", "the request")
        _check_settings(request)
        _read_tools(request, lambda tool: tool)
        items = body["input"]
        unanswered = set()
        for item in [{"role": "user", "content": items}] if isinstance(items, str) else items:
            kind = item.get("type", "message")
            if kind == "message":
                only(item, "type role content id status phase", "a message")
                require((item.get("id") or "msg").startswith("msg"), "Invalid message id")
                request.turns.append((item["role"], text_of(item["content"], _RESPONSES_BLOCKS)))
            elif kind == "function_call":
                unanswered.add(item["call_id"])
            elif kind == "function_call_output":
                require(item["call_id"] in unanswered, "No tool call found for this output")
                unanswered.remove(item["call_id"])
                request.turns.append(("tool", text_of(item["output"], _RESPONSES_BLOCKS)))
            else:
                require(kind == "reasoning", f"Invalid input item type {kind!r}")
                require(item.get("id", "").startswith("rs_"), "Invalid reasoning item id")
        require(not unanswered, "No tool output found for a function call")
        _check_json_mode(request, (body.get("text") or {}).get("format"))

    def whole(self, request, answers):
        [answer], (spent_in, spent_out) = answers, request.usage
        reason = "content_filter" if answer.blocked else answer.truncated and "max_output_tokens"
        reason = answer.ending or reason
        status = "failed" if reason == "failed" else "incomplete" if reason else "completed"
        return {
            "id": new_id("resp_"),
            "object": "response",
            "created_at": 1,
            "model": request.model,
            "status": status,
            "incomplete_details": {"reason": reason} if status == "incomplete" else None,
            "output": list(self._items(answer)),
            "text": request.body.get("text") or {"format": {"type": "text"}},
            "parallel_tool_calls": True,
            "tool_choice": "auto",
            "tools": [],
            "usage": {
                "input_tokens": spent_in,
                "output_tokens": spent_out,
                "total_tokens": spent_in + spent_out,
                "input_tokens_details": {"cached_tokens": 0},
                "output_tokens_details": {"reasoning_tokens": 0},
            },
        }

    def streamed(self, request, answers):
        response = self.whole(request, answers)
        begun = {**response, "status": "in_progress", "output": [], "usage": None}
        events = [("created", {"response": {**begun, "incomplete_details": None}})]
        for index, item in enumerate(response["output"]):
            at = {"output_index": index, "item_id": item["id"]}
            events += [(kind, {**at, **data}) for kind, data in self._item_events(item)]
        events.append((response["status"], {"response": response}))
        for number, (kind, data) in enumerate(events):
            yield event({"type": f"response.{kind}", "sequence_number": number, **data})

    def _items(self, answer):
        if answer.reasoning:
            summary = [{"type": "summary_text", "text": answer.reasoning}]
            yield {"type": "reasoning", "id": new_id("rs_"), "summary": summary}
        if answer.text:
            content = [{"type": "output_text", "text": answer.text, "annotations": []}]
            message = {"type": "message", "id": new_id("msg_"), "role": "assistant"}
            yield {**message, "status": "completed", "content": content}
        if answer.tool:
            call = {"type": "function_call", "id": new_id("fc_"), "call_id": new_id("call_")}
            yield {**call, "name": answer.tool[0], "arguments": json.dumps(answer.tool[1])}

    def _item_events(self, item):
        if item["type"] == "message":
            [part], first = item["content"], {"content_index": 0, "logprobs": []}
            yield "output_item.added", {"item": {**item, "content": []}}
            yield "content_part.added", {**first, "part": {**part, "text": ""}}
            for piece in pieces(part["text"]):
                yield "output_text.delta", {**first, "delta": piece}
            yield "output_text.done", {**first, "text": part["text"]}
        elif item["type"] == "function_call":
            yield "output_item.added", {"item": {**item, "arguments": ""}}
            yield "function_call_arguments.delta", {"delta": item["arguments"]}
        else:
            yield "output_item.added", {"item": item}
        yield "output_item.done", {"item": item}
