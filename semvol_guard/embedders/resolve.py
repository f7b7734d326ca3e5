"""Turn whatever was passed as `embedder` into an `Embedder`."""

from __future__ import annotations

import functools
import inspect
import os
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from semvol_guard._errors import ConfigurationError, require
from semvol_guard.embedders import minilm
from semvol_guard.embedders.base import Embedder
from semvol_guard.embedders.downloads import downloaded
from semvol_guard.embedders.loading import Loader

_HUB_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?")
_EXTRA = "sentence-transformers"


def resolve_embedder(spec: object = None) -> Embedder:
    """The embedder that `spec` names. No model is loaded until a text is embedded."""
    if spec is None:
        return _default()
    if isinstance(spec, Embedder):
        return spec
    if isinstance(spec, str | os.PathLike):
        return _from_location(os.fspath(spec))
    if isinstance(spec, type):
        raise ConfigurationError(f"embedder must be an instance, not the class {spec.__name__}.")
    # By method, not by type, so that no framework is imported. These objects are callable too.
    for method in ("embed_documents", "get_text_embedding_batch"):
        if callable(encode := getattr(spec, method, None)):
            return Embedder(_object_name(spec), encode)
    if hasattr(spec, "encode") and hasattr(spec, "similarity"):
        return Embedder(_sentence_model_name(spec), functools.partial(_encode_sentences, spec))
    if callable(spec) and not inspect.iscoroutinefunction(spec):
        return Embedder(getattr(spec, "__name__", None) or _object_name(spec), spec)
    raise ConfigurationError(
        "embedder must be a model name or folder, a sentence-transformers model, LangChain or "
        "LlamaIndex embeddings, or a synchronous function from a list of texts to their "
        f"vectors, not {type(spec).__name__}."
    )


@functools.cache
def _default() -> Embedder:
    return Embedder(minilm.NAME, minilm.MiniLM())


@functools.lru_cache(maxsize=8)
def _shared(name: str, encode: minilm.MiniLM | _NamedModel) -> Embedder:
    """One embedder for each model, so that all who name it share its cache of vectors."""
    return Embedder(name, encode)


def _from_location(location: str) -> Embedder:
    if location in (minilm.NAME, minilm.REPOSITORY):
        return _default()
    folder = Path(location).expanduser()
    if location and folder.is_dir():
        folder = folder.resolve()
        if not (folder / "modules.json").exists() and minilm.find_file(folder, minilm.WEIGHTS):
            return _shared(minilm.NAME, minilm.MiniLM(str(folder)))
        if not any((folder / name).exists() for name in ("modules.json", "config.json")):
            raise ConfigurationError(
                f"The folder {location} holds no embedder: expected {minilm.TOKENIZER} and "
                f"{minilm.WEIGHTS} of {minilm.REPOSITORY}, or a saved sentence-transformers model."
            )
        location = str(folder)
    elif not _HUB_NAME.fullmatch(location):
        raise ConfigurationError(f"embedder={location!r} is neither a folder nor a model's name.")
    if find_spec("sentence_transformers") is None:
        require("sentence_transformers", _EXTRA)
    return _shared(Path(location).name, _NamedModel(location))


@dataclass(frozen=True)
class _NamedModel:
    source: str

    def __call__(self, texts: list[str]) -> Any:
        return _encode_sentences(_sentence_models.get(self.source), texts)


def _load_sentence_model(source: str) -> Any:
    model_class = require("sentence_transformers", _EXTRA).SentenceTransformer
    try:
        return model_class(source, local_files_only=True)
    except (OSError, ValueError):
        if Path(source).is_dir():
            raise
        return downloaded(lambda: model_class(source), source, "config.json")


def _encode_sentences(model: Any, texts: list[str]) -> Any:
    return model.encode(texts, show_progress_bar=False)


def _sentence_model_name(model: Any) -> str:
    """The name that the same model has when it is passed by name or folder."""
    source = getattr(getattr(model, "tokenizer", None), "name_or_path", "")
    return Path(source).name or type(model).__name__


def _object_name(embeddings: object) -> str:
    names = (getattr(embeddings, field, None) for field in ("model_name", "model", "model_id"))
    model = next((name for name in names if isinstance(name, str) and name != "unknown"), None)
    kind = type(embeddings).__name__
    return f"{kind}:{model}" if model else kind


_sentence_models = Loader(_load_sentence_model)
