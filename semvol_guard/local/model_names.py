"""Turn a model's name, as typed on the command line, into a chat model."""

from __future__ import annotations

import os
from pathlib import Path
from urllib.parse import urlsplit

from langchain_core.language_models import BaseChatModel

from semvol_guard._errors import ConfigurationError, require
from semvol_guard.local.chat_model import LocalChatModel

KEY_VARIABLE = "SEMVOL_API_KEY"
NAME_FORMS = (
    "PROVIDER:MODEL (openai:gpt-5.4-mini), an OpenAI-compatible URL#MODEL "
    "(http://localhost:8000/v1#llama3), or a Hugging Face ORG/MODEL (google/flan-t5-base) or folder"
)


def load_model(name: str) -> BaseChatModel:
    """The chat model of that name, ready to call. The first form that fits is taken:

    1. `http://HOST/v1#MODEL`: an OpenAI-compatible server. `#MODEL` may be left out if it serves
       only one. Its key is read from `SEMVOL_API_KEY`, never from `OPENAI_API_KEY`.
    2. A folder, or `ORG/MODEL` on the Hugging Face hub: runs in this process.
    3. `PROVIDER:MODEL`, or a name whose provider LangChain's `init_chat_model` can tell.

    Raises:
        ConfigurationError: The package, the key or the model is missing.
    """
    name = name.strip()
    if not name:
        raise ConfigurationError(f"The model's name is empty. Give {NAME_FORMS}.")
    if name.lower().startswith(("http://", "https://")):
        return _served(name)
    path = os.path.expanduser(name)  # noqa: PTH111 (Path would rewrite a hub name on Windows)
    if Path(path).is_dir() or ("/" in name and ":" not in name):
        model = LocalChatModel(model=path)
        model.warm_up()
        return model
    return _provided(name)


def _provided(name: str) -> BaseChatModel:
    chat_models = require("langchain.chat_models", "agents")
    try:
        model: BaseChatModel = chat_models.init_chat_model(name)
    except Exception as error:
        if "Unable to infer" in str(error):
            raise ConfigurationError(
                f"Cannot tell where the model {name!r} runs. Give {NAME_FORMS}."
            ) from error
        # LangChain's own messages name the package to install or the variable to set.
        raise ConfigurationError(f"Could not set up the model {name!r}: {error}") from error
    return model


def _served(name: str) -> BaseChatModel:
    url, _, model = name.partition("#")
    url = url.rstrip("/").removesuffix("/chat/completions")
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise ConfigurationError(f"The model's URL is not valid: {error}.") from error
    if "@" in parts.netloc or parts.query:
        # The name is printed and is stored in recordings.
        raise ConfigurationError(
            f"The model's URL may hold no password or query. Put the key in {KEY_VARIABLE}, "
            "and the model's name after a '#'."
        )
    chat = require("langchain_openai", "openai").ChatOpenAI
    # Without a key of our own, the client would send OPENAI_API_KEY to this server.
    settings = {"base_url": url, "api_key": os.environ.get(KEY_VARIABLE) or "none"}
    served: BaseChatModel = chat(
        model=model or _only_model(settings), use_responses_api=False, **settings
    )
    return served


def _only_model(settings: dict[str, str]) -> str:
    url = settings["base_url"]
    try:
        with require("openai", "openai").OpenAI(**settings, timeout=10, max_retries=0) as client:
            names = [str(model.id) for model in client.models.list()]
    except Exception as error:
        raise ConfigurationError(
            f"Could not list the models at {url}: {error} Check that the server is running, that "
            f"the URL is its base (usually ending in /v1), and that any key is in {KEY_VARIABLE}."
        ) from error
    if len(names) != 1:
        raise ConfigurationError(
            f"{url} serves {len(names)} models. Name one as {url}#MODEL: {', '.join(names[:20])}"
        )
    return names[0]
