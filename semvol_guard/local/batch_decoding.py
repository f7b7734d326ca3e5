"""Draws several replies from a Hugging Face model in one batch.

`generate` would carry every reply through every step. Here replies share a row for as long as
they agree, and leave when they end, so samples cost little more than their distinct texts do.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from semvol_guard._errors import require


@dataclass
class Draft:
    """A reply's tokens, without the one that ended it, and each one's logits if they are kept."""

    tokens: list[int] = field(default_factory=list)
    logits: list[Any] = field(default_factory=list)


def decode(
    model: Any,
    prompt: Any,
    *,
    n: int,
    temperature: float,
    steps: int,
    ends: Collection[int],
    keep_logits: bool,
) -> list[Draft]:
    """`n` independent replies, from the whole distribution at `temperature`, or greedy at 0."""
    drafts = [Draft() for _ in range(n)]
    forward, fed = _start(model, prompt)
    rows, cache = [drafts], None
    for _ in range(steps):
        output = forward(fed, cache)
        branches: dict[tuple[int, int], list[Draft]] = defaultdict(list)
        for row, (sharing, logits) in enumerate(zip(rows, output.logits[:, -1], strict=True)):
            for draft, token in zip(sharing, _pick(logits, len(sharing), temperature), strict=True):
                if token not in ends:
                    draft.tokens.append(token)
                    draft.logits += [logits] * keep_logits
                    branches[row, token].append(draft)
        if not branches:
            break
        cache, parents = output.cache, [row for row, _ in branches]
        if parents != list(range(len(rows))):
            cache.reorder_cache(prompt.new_tensor(parents))
        rows, fed = list(branches.values()), prompt.new_tensor([[token] for _, token in branches])
    return drafts


def _start(model: Any, prompt: Any) -> tuple[Callable[[Any, Any], Any], Any]:
    """A function from new tokens and a cache to the model's output, and the first tokens."""
    if not model.config.is_encoder_decoder:

        def continuing(fed: Any, cache: Any) -> Any:
            return model(input_ids=fed, cache=cache, use_cache=True, logits_to_keep=1)

        return continuing, prompt
    encoded = model.get_encoder()(input_ids=prompt).last_hidden_state

    def answering(fed: Any, cache: Any) -> Any:
        shared = (encoded.expand(len(fed), -1, -1),)
        return model(encoder_outputs=shared, decoder_input_ids=fed, cache=cache, use_cache=True)

    return answering, prompt.new_tensor([[model.generation_config.decoder_start_token_id]])


def _pick(logits: Any, count: int, temperature: float) -> list[int]:
    if temperature == 0:
        return [int(logits.argmax())] * count
    # In float64 and relative to the largest logit, so that a tiny temperature does not overflow.
    weights = ((logits.double() - logits.max()) / temperature).exp()
    return list(require("torch", "local").multinomial(weights, count, replacement=True).tolist())
