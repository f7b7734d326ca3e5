"""A loopback server that speaks the providers' protocols, and injects faults.

    with ProviderServer(lambda request: "Paris") as server:
        server.fault = lambda request: Fault(status=429) if request.n > 1 else None
        ChatOpenAI(base_url=server.openai_url, api_key="none").invoke("Capital of France?")
        server.requests[-1].temperature

Clients other than OpenAI's take `server.url`. `reply` is called with the `Received` request once
for each choice. It returns a text, an `Answer`, or a dict, which goes out as a call of the forced
or only tool if there is one, and else as JSON text.
"""

import json
import select
import socket
import sys
import threading
import time
from dataclasses import dataclass, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.loopback import anthropic_api, bedrock_api, gemini_api, ollama_api, openai_api
from tests.loopback.wire import Answer, Received, Rejected, count_tokens

# By how the path ends.
_PROTOCOLS = {
    "/chat/completions": openai_api.Chat(),
    "/v1/completions": openai_api.Completions(),
    "/v1/responses": openai_api.Responses(),
    "/v1/messages": anthropic_api.Messages(),
    "/api/chat": ollama_api.Chat(),
    "/api/generate": ollama_api.Generate(),
    ":generateContent": gemini_api.Generate(),
    ":streamGenerateContent": gemini_api.Generate(),
    "/converse": bedrock_api.Converse(),
    "/converse-stream": bedrock_api.Converse(),
    "/invoke": bedrock_api.Invoke(),
    "/invoke-with-response-stream": bedrock_api.Invoke(),
    "/interactions": gemini_api.Interactions(),
}
_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Fault:
    """What goes wrong with one request.

    Attributes:
        status: Answer with this error status and `message`.
        retry_after: Seconds that the error tells the client to wait.
        headers: More headers for the error.
        delay: Seconds to wait first. The wait ends if the client hangs up.
        cut: Send half of the reply. "abrupt" then drops the connection; "clean" ends a stream
            properly, as a proxy would.
        text: Replaces the text of each choice.
        truncated: Keep the first half of each text, and say that the tokens ran out.
        blocked: Send no text, and say that a filter stopped it.
        ending: Give this reason for stopping, in the protocol's own words.
        most_choices: Return no more than so many, whatever `n` is.
    """

    status: int | None = None
    message: str = "The server had a problem."
    retry_after: int | None = None
    headers: dict | None = None
    delay: float = 0
    cut: str | None = None
    text: str | None = None
    truncated: bool = False
    blocked: bool = False
    most_choices: int | None = None
    ending: str | None = None


RATE_LIMIT = Fault(429, "Rate limit reached.")
SERVER_ERROR = Fault(500)
HANG = Fault(delay=60)
CUT = Fault(cut="abrupt")
CUT_CLEANLY = Fault(cut="clean")
EMPTY = Fault(text="")
TRUNCATED = Fault(truncated=True)
BLOCKED = Fault(blocked=True)


def rejects_temperature(request):
    if request.temperature is None:
        return None
    return Fault(400, "Unsupported parameter: 'temperature' is not supported with this model.")


def rejects_n(request):
    return Fault(400, "'n' : number must be at most 1") if request.n > 1 else None


def ignores_n(request):
    return Fault(most_choices=1)


class ProviderServer:
    """Serves on 127.0.0.1 inside a `with` block.

    Attributes:
        reply: A function from a request to one choice, or the choice itself.
        fault: A function from a request to a `Fault` or `None`.
        delay: Seconds that every reply takes.
        hidden_tokens: Billed for every reply, as thinking or cached input.
        requests: Every request so far, in order of arrival.
        in_flight: The requests being served. `peak` is the most there have been at once.
    """

    def __init__(self, reply="OK", *, fault=None, delay=0.0):
        self.reply, self.fault, self.delay = reply, fault, delay
        self.hidden_tokens = 0
        self.requests, self.in_flight, self.peak = [], [], 0
        self.lock, self.closing = threading.RLock(), threading.Event()
        self._http = _HTTPServer(("127.0.0.1", 0), _Handler)
        self._http.provider = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"
        self.openai_url = f"{self.url}/v1"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=[_POLL_SECONDS], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._http.shutdown()
        self._http.server_close()

    @property
    def rejections(self):
        """What was wrong with each request that broke a rule. Injected errors are not listed."""
        return [request.error for request in self.requests if request.error]

    def answers(self, request, fault):
        """The choices for a request, whose usage is then set."""
        count = min(request.n, fault.most_choices or request.n)
        answers = [self._answer(request, fault) for _ in range(count)]
        prompt = request.text + json.dumps(request.body.get("tools") or "")
        read, written = count_tokens(prompt), sum(answer.tokens for answer in answers)
        hidden = request.hidden_tokens = self.hidden_tokens
        thinks = request.protocol == "gemini"
        request.usage = (read, written + hidden) if thinks else (read + hidden, written)
        return answers

    def _answer(self, request, fault):
        with self.lock:
            answer = self.reply(request) if callable(self.reply) else self.reply
        if isinstance(answer, dict):
            tool = request.forced_tool or (request.tools[0] if len(request.tools) == 1 else None)
            answer = Answer(tool=(tool, answer)) if tool else json.dumps(answer)
        if isinstance(answer, str):
            answer = Answer(answer)
        if fault.text is not None:
            answer = Answer(fault.text)
        if fault.blocked:
            answer = Answer(blocked=True)
        if fault.ending:
            answer = replace(answer, ending=fault.ending)
        if fault.truncated:
            answer = replace(answer, text=answer.text[: len(answer.text) // 2], truncated=True)
        while request.max_tokens and answer.text and answer.tokens > request.max_tokens:
            answer = replace(answer, text=answer.text.rpartition(" ")[0], truncated=True)
        return answer


class _HTTPServer(ThreadingHTTPServer):
    request_queue_size = 512

    def server_bind(self):
        # The base class would look up the host's name.
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_POST(self):
        provider, length = self.server.provider, int(self.headers["Content-Length"])
        raw = self.rfile.read(length)
        path = self.path.partition("?")[0]
        protocol = next((each for end, each in _PROTOCOLS.items() if path.endswith(end)), None)
        if protocol is None or len(raw) < length or provider.closing.is_set():
            return self.send_error(404)
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Received(protocol.name, json.loads(raw), headers, path)
        try:
            protocol.read(request)
        except (Rejected, KeyError) as error:
            request.error = str(error)
        with provider.lock:
            provider.requests.append(request)
            provider.in_flight.append(request)
            provider.peak = max(provider.peak, len(provider.in_flight))
            fault = Fault(400, request.error) if request.error else None
            fault = fault or (provider.fault and provider.fault(request)) or Fault()
        waited = self._wait(provider.delay + fault.delay)
        with provider.lock:
            request.dropped = not waited
            provider.in_flight = [each for each in provider.in_flight if each is not request]
        if waited:
            return self._respond(protocol, request, fault)
        self.close_connection = True
        return None

    def _wait(self, seconds):
        """False if the client hung up first, or the server is closing."""
        until = time.monotonic() + seconds
        poll = select.poll()
        poll.register(self.connection, select.POLLIN)
        while (left := until - time.monotonic()) > 0:
            if poll.poll(1000 * min(left, 0.05)) or self.server.provider.closing.is_set():
                return False
        return True

    def _respond(self, protocol, request, fault):
        if fault.status:
            return self._send_error(protocol, request, fault)
        answers = self.server.provider.answers(request, fault)
        request.status = 200
        if not request.stream:
            names = (f"x-amzn-bedrock-{side}-token-count" for side in ("input", "output"))
            usage = dict(zip(names, request.usage, strict=True))
            return self._send_json(200, protocol.whole(request, answers), usage, bool(fault.cut))
        events = protocol.streamed(request, answers)
        events = [each if isinstance(each, bytes) else each.encode() for each in events]
        self._begin(200, protocol.stream_type, {"Transfer-Encoding": "chunked"})
        for data in events[: len(events) // 2] if fault.cut else events:
            self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))
        return self._hang_up() if fault.cut == "abrupt" else self.wfile.write(b"0\r\n\r\n")

    def _send_error(self, protocol, request, fault):
        request.status, wait = fault.status, fault.retry_after
        # Unless told to wait, clients that retry do so at once. Gemini tells them in the body.
        headers = {"Retry-After": wait} if wait else fault.headers or {"Retry-After-Ms": 1}
        kind = bedrock_api.ERROR_TYPES.get(fault.status, "InternalServerException")
        headers = {} if protocol.name == "gemini" else {**headers, "x-amzn-ErrorType": kind}
        self._send_json(fault.status, protocol.error(fault.message, fault.status, wait), headers)

    def _send_json(self, status, payload, headers, cut=False):
        data = json.dumps(payload).encode()
        self._begin(status, "application/json", {**headers, "Content-Length": len(data)})
        self.wfile.write(data[: len(data) // 2] if cut else data)
        if cut:
            self._hang_up()

    def _begin(self, status, content_type, headers):
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def _hang_up(self):
        self.close_connection = True
        self.connection.shutdown(socket.SHUT_RDWR)
