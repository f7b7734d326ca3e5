"""Counts tokens where a provider reports none, and never waits for the network to do it."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

_ENCODING = "cl100k_base"
# Never fetched: tiktoken names its cache file after this address.
_ADDRESS = f"https://openaipublic.blob.core.windows.net/encodings/{_ENCODING}.tiktoken"
# Above this, counting exactly would stall an event loop.
_LONGEST_COUNTED = 50_000


def count_tokens(text: str) -> tuple[int, bool]:
    """The number of tokens, and whether that is only an estimate from the text's length."""
    loaded = getattr(sys.modules.get("tiktoken.registry"), "ENCODINGS", {})
    if _ENCODING not in loaded:
        with suppress(RuntimeError):  # no thread starts while Python exits
            load_tables()
    elif len(text) <= _LONGEST_COUNTED:
        return len(loaded[_ENCODING].encode_ordinary(text)), False
    return estimate_tokens(text), True


def estimate_tokens(text: str) -> int:
    """A quick estimate of the tokens in `text`, at four bytes each."""
    return -(-len(text.encode(errors="replace")) // 4)


@functools.cache
def load_tables() -> threading.Thread:
    """Load tiktoken's tables in the background, once, if they are already on this disk."""
    thread = threading.Thread(target=_load_if_cached, name="semvol-tiktoken", daemon=True)
    thread.start()
    return thread


def _load_if_cached() -> None:
    default = os.environ.get("DATA_GYM_CACHE_DIR", f"{tempfile.gettempdir()}/data-gym-cache")
    folder = os.environ.get("TIKTOKEN_CACHE_DIR", default)
    name = hashlib.sha1(_ADDRESS.encode(), usedforsecurity=False).hexdigest()
    with suppress(Exception):  # the estimate serves instead
        if folder and (Path(folder) / name).is_file():
            import tiktoken

            tiktoken.get_encoding(_ENCODING)
