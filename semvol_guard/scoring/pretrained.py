"""Load a Hugging Face model once, quietly. Shared by the NLI baseline and local chat models."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from semvol_guard._errors import ConfigurationError, require

Task = Literal["generate", "classify"]

_loading = threading.Lock()


@dataclass(frozen=True)
class Pretrained:
    """A model and its tokenizer. Hold `lock` to use them: neither is safe across threads."""

    model: Any
    tokenizer: Any
    lock: threading.Lock = field(default_factory=threading.Lock)


def load_pretrained(name: str, task: Task) -> Pretrained:
    """The model of that hub name or folder, on a GPU if there is one."""
    with _loading:
        return _load(name, task)


@functools.cache
def _load(name: str, task: Task) -> Pretrained:
    torch = require("torch", "local")
    transformers = require("transformers", "local")
    on_gpu = torch.cuda.is_available()
    try:
        with _quiet(transformers.logging):
            config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
            if task == "classify":
                loader = transformers.AutoModelForSequenceClassification
            elif config.is_encoder_decoder:
                loader = transformers.AutoModelForSeq2SeqLM
            else:
                loader = transformers.AutoModelForCausalLM
            dtype = "auto" if on_gpu else _cpu_dtype(torch)
            model = loader.from_pretrained(name, dtype=dtype, trust_remote_code=False)
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise ConfigurationError(
            f"Could not load the Hugging Face model {name!r}: {cause} Check the name or folder, "
            "and that the hub can be reached (a gated model needs HF_TOKEN)."
        ) from error
    return Pretrained(model.to("cuda" if on_gpu else "cpu").eval(), tokenizer)


def _cpu_dtype(torch: Any) -> Any:
    """bfloat16 if the CPU has it, as it is then several times faster, but otherwise far slower."""
    return torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32


@contextlib.contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """Hide transformers' notices and loading bar. The hub still shows a download's progress."""
    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()
    hook = logging.set_tqdm_hook(
        lambda factory, args, options: factory(*args, **{**options, "disable": True})
    )
    try:
        yield
    finally:
        logging.set_tqdm_hook(hook)
        logging.set_verbosity(verbosity)
