"""The tokens that a guard spends on fine replies, as a multiple of the unguarded ones.

    python benchmarks/tokens.py DATA/chat/applications.jsonl REVIEWS.jsonl [--samples N]

A scripted model plays each fine row's answer and samples, and the review that REVIEWS.jsonl holds
(see chat.py). It has no `n`, and repeats the question when asked to rewrite it, which is the
cheapest that a question check can be. Only public names are used, so with PYTHONPATH set to a
checkout of an earlier release this measures that release.
"""

from __future__ import annotations

import argparse
import hashlib
import json
from collections import Counter
from pathlib import Path
from typing import Any

from llama_index.core.utils import get_tokenizer

from semvol_guard import guard
from semvol_guard.testing import ScriptedModel

spent: Counter[str] = Counter()
reviews: dict[str, Any] = {}
tokenize = get_tokenizer()  # LlamaIndex ships cl100k_base, so nothing is downloaded


class Counted(ScriptedModel):
    """Adds the tokens of each call to `spent`."""

    def _line(self, messages: list[Any]) -> Any:
        line = super()._line(messages)
        call = self.calls[-1]
        if call.purpose == "review":
            line = reviews[hashlib.sha256(call.prompt.encode()).hexdigest()[:12]]
            line = line if isinstance(line, str) else json.dumps(line)
        spent[call.purpose] += len(tokenize(call.prompt)) + len(tokenize(line))
        return line


def as_message(message: dict[str, str]) -> dict[str, str]:
    """LangChain wants an id on a tool's result."""
    return {**message, "tool_call_id": "1"} if message["role"] == "tool" else message


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=Path)
    parser.add_argument("reviews", type=Path)
    parser.add_argument("--samples", type=int, default=3, help="the guard's min_samples")
    given = parser.parse_args()
    for row in map(json.loads, given.reviews.read_text(encoding="utf-8").splitlines()):
        reviews[row["key"]] = row["reply"]
    rows = map(json.loads, given.rows.read_text(encoding="utf-8").splitlines())
    calls = []
    for row in (row for row in rows if not row.get("label")):
        # The delay keeps the answer's call apart from the samples', which come one at a time.
        model = Counted(row["answer"], samples=row["samples"], delay=0.01)
        context = [{"role": "system", "content": row["context"]}] if "context" in row else []
        messages = row.get("messages") or [*context, {"role": "user", "content": row["question"]}]
        guarded = guard(model, min_samples=given.samples, max_concurrency=1)
        reply = guarded.invoke([*map(as_message, messages)])
        verdict = reply.response_metadata["semvol"]
        assert not verdict["errors"], verdict["errors"]
        calls.append(verdict["usage"]["calls"])
    own = spent["answer"]
    print(f"{len(calls)} replies of {own / len(calls):.0f} tokens each, prompt included")
    print(f"Extra calls: {sum(calls) / len(calls):.1f} on average, and at most {max(calls)}")
    print(f"Tokens: {spent.total():,}, or {spent.total() / own:.1f} times the unguarded ones")
    print(", ".join(f"{purpose} {count / own:.1f}" for purpose, count in spent.most_common()))


if __name__ == "__main__":
    main()
