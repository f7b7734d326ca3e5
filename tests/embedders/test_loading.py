"""Loading the embedder never hangs an application, and reports nothing to anyone."""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import huggingface_hub
import pytest

from semvol_guard import guard, watch
from semvol_guard.embedders import base, loading, minilm
from tests.scripts import QUESTION, guessing


@pytest.fixture
def hub(monkeypatch):
    """A hub whose download ends once `ready` is set, for a process that has loaded nothing."""

    class Hub:
        ready, refusing = threading.Event(), None
        embedder = base.Embedder(minilm.NAME, minilm.MiniLM())

    paths = {name: minilm._download(name) for name in minilm.SHA256}

    def probe(host):
        def head(*_, **__):
            if Hub.refusing == host:
                raise ConnectionRefusedError
            return SimpleNamespace(location="the storage", status_code=200)

        return head

    def download(_, name, **__):
        assert Hub.ready.wait(30)
        return paths[name]

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", probe("hub"))
    monkeypatch.setattr(
        huggingface_hub, "get_session", lambda: SimpleNamespace(head=probe("storage"))
    )
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    monkeypatch.setattr(minilm, "_models", loading.Loader(minilm._Model))
    monkeypatch.setattr(loading, "STALL_SECONDS", 0.1)
    monkeypatch.delenv(minilm.FOLDER_VARIABLE, raising=False)
    yield Hub
    Hub.ready.set()


def verdict_with(embedder):
    # Sentences with no name or number in them are compared by the embedder.
    model = guessing("It is mostly a matter of taste, and of the weather.")
    with watch() as verdicts:
        guard(model, embedder=embedder, clarify=False, reviewer=False).invoke(QUESTION)
    return verdicts[0]


@pytest.mark.parametrize("host", ["hub", "storage"])
def test_a_refused_download_holds_no_answer_and_goes_on_behind(hub, host):
    hub.refusing = host
    verdict = verdict_with(hub.embedder)
    assert (verdict.uncertainty, verdict.confident) == ("unknown", False)
    assert "still to be downloaded" in verdict.reason
    threading.Timer(0.3, hub.ready.set).start()
    hub.embedder.warm_up()
    assert verdict_with(hub.embedder).errors == ()


def test_a_download_that_is_under_way_is_waited_for(hub):
    threading.Timer(0.8, hub.ready.set).start()
    verdict = verdict_with(hub.embedder)
    assert (verdict.uncertainty, verdict.errors) == ("internal", ())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("stalls", [False, True])
def test_a_fork_during_a_load_does_not_hang_the_child(stalls, monkeypatch):
    monkeypatch.setattr(loading, "STALL_SECONDS", 0.1)
    parent, began = os.getpid(), threading.Event()

    def load(source):
        began.set()
        with loading.stalling("") if stalls else contextlib.nullcontext():
            time.sleep(0.5 * (os.getpid() == parent))
        return source

    loader = loading.Loader(load)
    threading.Thread(target=loader.get, args=["model"]).start()
    began.wait()
    child = multiprocessing.get_context("fork").Process(target=loader.get, args=["model"])
    child.start()
    child.join(20)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize(("given", "seen"), [(None, "1"), ("0", "0")])
def test_telemetry_is_off_before_the_import_unless_the_user_chose(given, seen, tmp_path):
    stand_in = "import os; print(os.environ['ORT_DISABLE_TELEMETRY']); raise SystemExit"
    (tmp_path / "onnxruntime.py").write_text(stand_in)
    env = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    env |= {"ORT_DISABLE_TELEMETRY": given} if given else {}
    code = "from semvol_guard.embedders import minilm; minilm._open_session(b'')"
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); {code}"
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout.strip() == seen


def test_no_load_starts_while_a_fork_is_under_way():
    began = threading.Event()
    thread = threading.Thread(target=loading.Loader(lambda _: began.set()).get, args=["model"])
    loading._before_fork()
    try:
        thread.start()
        assert not began.wait(0.2)
    finally:
        loading._starting.release()
    assert began.wait(10)
