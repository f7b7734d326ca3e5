import socket

import pytest

from tests.tracing.collector import Collector


@pytest.fixture
def collector(monkeypatch):
    """The server. A look-up of any other host is refused, and fails the test."""
    strays, look_up = [], socket.getaddrinfo

    def only_loopback(host, *args, **kwargs):
        if host != "127.0.0.1":
            strays.append(host)
            raise socket.gaierror(host)
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("no_proxy", "*")
    with Collector() as server:
        yield server
    assert strays == []
