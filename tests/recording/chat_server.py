"""A small OpenAI-compatible server on loopback, which keeps the requests that it gets."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.keys.append(self.headers["Authorization"])
        self._send(200, {"data": [{"id": name} for name in self.server.models]})

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.keys.append(self.headers["Authorization"])
        self.server.bodies.append(body)
        if refused := self.server.refuses & set(body):
            self._send(400, {"error": {"message": f"{min(refused)} is not supported"}})
            return
        text = self.server.reply(body["messages"][-1]["content"])
        top = [{"token": "True", "logprob": -0.25}, {"token": " false", "logprob": -2.0}]
        token = {"token": text, "logprob": -0.5, "top_logprobs": top}
        choice = {
            "message": {"role": "assistant", "content": text},
            "finish_reason": "stop",
            "logprobs": {"content": [token]} if body.get("logprobs") else None,
        }
        choices = [{"index": index, **choice} for index in range(body.get("n") or 1)]
        self._send(200, {"id": "1", "model": body["model"], "choices": choices})

    def _send(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *args):
        pass


@contextmanager
def chat_server(reply=lambda prompt: "Paris", models=("tiny",), refuses=()):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.models, server.refuses = reply, models, set(refuses)
        server.keys, server.bodies = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/v1"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
