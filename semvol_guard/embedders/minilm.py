"""The default embedder: all-MiniLM-L6-v2 on ONNX Runtime, with no torch."""

from __future__ import annotations

import functools
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from semvol_guard._errors import ScoringError
from semvol_guard.embedders.downloads import downloaded
from semvol_guard.embedders.loading import Loader

NAME = "all-MiniLM-L6-v2-onnx"
FOLDER_VARIABLE = "SEMVOL_GUARD_EMBEDDER_DIR"
REPOSITORY = "Xenova/all-MiniLM-L6-v2"
REVISION = "751bff37182d3f1213fa05d7196b954e230abad9"
TOKENIZER = "tokenizer.json"
WEIGHTS = "onnx/model_quantized.onnx"
SHA256 = {
    TOKENIZER: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
    WEIGHTS: "afdb6f1a0e45b715d0bb9b11772f032c399babd23bfc31fed1c170afc848bdb1",
}
WINDOW_TOKENS = 256
# Far more than the window holds, so that a huge text is not tokenised only to be cut.
_WINDOW_CHARACTERS = 16 * WINDOW_TOKENS

_HOW_TO_SUPPLY = (
    f"To supply it, run `hf download {REPOSITORY} {TOKENIZER} {WEIGHTS} --revision {REVISION} "
    f"--local-dir FOLDER` where there is a network, copy FOLDER here, and set "
    f"{FOLDER_VARIABLE}=FOLDER or pass embedder=FOLDER."
)


@dataclass(frozen=True)
class MiniLM:
    """Encodes texts with the model in `folder`, else in `FOLDER_VARIABLE`'s, else on the hub."""

    folder: str = ""

    def __call__(self, texts: list[str]) -> list[NDArray[np.float32]]:
        model = _models.get(self.folder or os.environ.get(FOLDER_VARIABLE) or REPOSITORY)
        # One text a run: quantisation takes its scale from the whole input, so in a batch a
        # vector would depend on its neighbours. It also spares padding and bounds memory.
        return [model.encode(text) for text in texts]


def find_file(folder: Path, name: str) -> Path | None:
    """One of the model's files, in the hub's layout or directly in `folder`."""
    places = (folder / name, folder / Path(name).name)
    return next((place for place in places if place.is_file()), None)


class _Model:
    def __init__(self, source: str) -> None:
        self._tokenizer = _open_tokenizer(_read(source, TOKENIZER))
        self._session = _open_session(_read(source, WEIGHTS))

    def encode(self, text: str) -> NDArray[np.float32]:
        ids = list(self._tokenizer.encode(text[:_WINDOW_CHARACTERS]).ids)
        if len(ids) > WINDOW_TOKENS:
            ids = [*ids[: WINDOW_TOKENS - 1], ids[-1]]
        tokens = np.array([ids], dtype=np.int64)
        inputs = {
            "input_ids": tokens,
            "attention_mask": np.ones_like(tokens),
            "token_type_ids": np.zeros_like(tokens),
        }
        states: NDArray[np.float32] = self._session.run(None, inputs)[0][0]
        mean: NDArray[np.float32] = states.mean(axis=0)
        return mean


def _open_tokenizer(content: bytes) -> Any:
    from tokenizers import Tokenizer

    # Edited as JSON, and compiled if it can be, because tokenizers 1.0 changed both APIs.
    settings = json.loads(content) | {"padding": None, "truncation": None}
    tokenizer: Any = Tokenizer.from_str(json.dumps(settings))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer


def _open_session(content: bytes) -> Any:
    # ONNX Runtime's official builds send usage data unless this is set before the import.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Run on the caller's thread: a pool of its own would spin on the application's cores.
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    # Both keep memory for every input length and thread that they have seen.
    options.enable_cpu_mem_arena = False
    options.enable_mem_pattern = False
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def _read(source: str, name: str) -> bytes:
    path = _download(name) if source == REPOSITORY else find_file(Path(source).expanduser(), name)
    if path is None:
        raise ScoringError(f"The embedder's file {name} is not in {source}. {_HOW_TO_SUPPLY}")
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != SHA256[name]:
        raise ScoringError(
            f"The embedder's file {path} is damaged or another model's: its SHA-256 should be "
            f"{SHA256[name]}. Delete it. {_HOW_TO_SUPPLY}"
        )
    return content


def _download(name: str) -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, name, revision=REVISION)
    if isinstance(cached, str):
        return Path(cached)
    fetch = functools.partial(hf_hub_download, REPOSITORY, name, revision=REVISION)
    try:
        return Path(downloaded(fetch, REPOSITORY, name, REVISION))
    except Exception as error:
        raise ScoringError(
            f"Could not download the embedder {REPOSITORY} ({type(error).__name__}). "
            f"{_HOW_TO_SUPPLY}"
        ) from error


_models = Loader(_Model)
