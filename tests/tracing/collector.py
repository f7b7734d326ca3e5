"""A loopback server that takes what LangSmith's and Langfuse's clients upload."""

import gzip
import io
import json
import threading
import uuid
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlsplit

import zstandard
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.loopback.server import _HTTPServer

# Such a server cannot find a run without its project.
INFO = {
    "version": "0.16.0",
    "instance_flags": {
        "ch_query_enabled": False,
        "sdb_query_enabled": True,
        "zstd_compression_enabled": True,
    },
}


def project_id(name):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


class Collector:
    """Serves inside a `with` block. It answers nothing while `awake` is clear."""

    def __init__(self):
        self.runs, self.feedback, self.spans, self.scores = {}, [], [], []
        self.refuses, self.awake = False, threading.Event()
        self.awake.set()
        self._http = _HTTPServer(("127.0.0.1", 0), _Handler)
        self._http.collector = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.awake.set()
        self._http.shutdown()
        self._http.server_close()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        url, collector = urlsplit(self.path), self.server.collector
        if url.path == "/info":
            return self._reply(INFO)
        [name] = parse_qs(url.query)["name"]
        exists = any(run.get("session_name") == name for run in list(collector.runs.values()))
        project = {"id": project_id(name), "tenant_id": project_id(""), "name": name}
        return self._reply([{**project, "reference_dataset_id": None}] * exists)

    def do_POST(self):
        collector, body = (
            self.server.collector,
            self.rfile.read(int(self.headers["Content-Length"])),
        )
        body = gzip.decompress(body) if self.headers["Content-Encoding"] == "gzip" else body
        if self.headers["Content-Encoding"] == "zstd":
            body = zstandard.ZstdDecompressor().stream_reader(io.BytesIO(body)).read()
        if self.path == "/runs/multipart":
            self._take_parts(collector, body)
        elif self.path == "/api/public/otel/v1/traces":
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans:
                collector.spans += [span for scope in resource.scope_spans for span in scope.spans]
        elif self.path == "/api/public/scores":
            scores = json.loads(body)
            collector.scores += scores if isinstance(scores, list) else [scores]
        self._reply({})

    def _take_parts(self, collector, body):
        head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
        for part in message_from_bytes(head + body).get_payload():
            kind, key, *field = part.get_param("name", header="Content-Disposition").split(".")
            if kind == "feedback":
                collector.feedback.append(json.loads(part.get_payload(decode=True)))
            elif not field:
                collector.runs.setdefault(key, {}).update(json.loads(part.get_payload(decode=True)))

    def _reply(self, payload):
        self.server.collector.awake.wait()
        refuses = self.server.collector.refuses
        data = json.dumps({"detail": "Forbidden"} if refuses else payload).encode()
        self.send_response(403 if refuses else 200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)
