"""How many answers differ at all from their three samples, and so take a review.

    python benchmarks/reviews_needed.py DATA/answers

Only public names are used, so with PYTHONPATH set to an earlier release this measures that.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

from semvol_guard import score


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    asked: list[str] = []
    rows = 0
    for path in sorted(Path(sys.argv[1]).glob("*.jsonl")):
        for line in path.read_text(encoding="utf-8").splitlines():
            row, rows = json.loads(line), rows + 1
            texts = row["answer"], row["samples"][:3], row["question"]
            score(*texts, reviewer=lambda prompt: asked.append(prompt) or "No review.")
    print(f"{len(asked):,} of {rows:,} answers take a review: {len(asked) / rows:.1%}")


if __name__ == "__main__":
    main()
