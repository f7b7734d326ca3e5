import sys

import pytest

from semvol_guard import ConfigurationError
from semvol_guard.local.model_names import load_model
from tests.recording.chat_server import chat_server


@pytest.fixture(autouse=True)
def keys(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "for-openai-only")
    monkeypatch.delenv("SEMVOL_API_KEY", raising=False)


def test_a_server_with_one_model_needs_no_name_and_never_sees_the_openai_key():
    with chat_server() as server:
        assert load_model(server.url).invoke("Capital of France?").text == "Paris"
    assert server.bodies[0]["model"] == "tiny"
    assert server.keys == ["Bearer none"] * 2


def test_a_url_takes_its_model_after_a_hash_and_its_own_key(monkeypatch):
    monkeypatch.setenv("SEMVOL_API_KEY", "mine")
    with chat_server() as server:
        load_model(f"{server.url}/chat/completions#org/llama:8b").invoke("Hi")
    assert server.bodies[0]["model"] == "org/llama:8b"
    assert server.keys == ["Bearer mine"]


def test_several_models_are_listed_and_a_stopped_server_is_named():
    with chat_server(models=("a", "b")) as server, pytest.raises(ConfigurationError, match="a, b"):
        load_model(server.url)
    with pytest.raises(ConfigurationError, match="server is running"):
        load_model(server.url)


def test_a_password_in_a_url_is_refused_and_not_repeated():
    with (
        chat_server() as server,
        pytest.raises(ConfigurationError, match="SEMVOL_API_KEY") as error,
    ):
        load_model(server.url.replace("//", "//me:secret@"))
    assert "secret" not in str(error.value)


def test_a_provider_name_goes_to_langchain():
    assert load_model("openai:gpt-5.4-mini").model_name == "gpt-5.4-mini"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "empty"),
        ("llama3", "PROVIDER:MODEL"),
        ("groq:llama3", "pip install langchain-groq"),
        ("openai:gpt-5.4-mini", "OPENAI_API_KEY"),
    ],
)
def test_what_is_missing_is_named(name, message, monkeypatch):
    monkeypatch.delenv("OPENAI_API_KEY")
    monkeypatch.setitem(sys.modules, "langchain_groq", None)
    with pytest.raises(ConfigurationError, match=message):
        load_model(name)


@pytest.mark.live
def test_a_folder_without_a_model_is_named(tmp_path):
    with pytest.raises(ConfigurationError, match="Could not load the Hugging Face model"):
        load_model(str(tmp_path))
