"""Whether one text entails another, by a natural language inference model."""

from __future__ import annotations

from collections.abc import Sequence

from semvol_guard._errors import require
from semvol_guard.scoring.pretrained import load_pretrained

NLI_MODEL = "facebook/bart-large-mnli"
_BATCH = 16


def entails(pairs: Sequence[tuple[str, str]]) -> list[bool]:
    """For each (premise, hypothesis), whether entailment is the likeliest of the three labels."""
    found: list[bool] = []
    for start in range(0, len(pairs), _BATCH):
        found += _judge(pairs[start : start + _BATCH])
    return found


def _judge(pairs: Sequence[tuple[str, str]]) -> list[bool]:
    loaded = load_pretrained(NLI_MODEL, "classify")
    premises, hypotheses = map(list, zip(*pairs, strict=True))
    with loaded.lock, require("torch", "local").inference_mode():
        # A "</s>" in a text must stay text: BART refuses a batch with uneven end marks.
        batch = loaded.tokenizer(
            premises,
            hypotheses,
            padding=True,
            truncation=True,
            max_length=512,
            split_special_tokens=True,
            return_tensors="pt",
        )
        logits = loaded.model(**batch.to(loaded.model.device), use_cache=False).logits
    entailment = loaded.model.config.label2id["entailment"]
    return [label == entailment for label in logits.argmax(-1).tolist()]
