"""Score a large JSON Lines recording with Ray Data.

    python examples/ray_score.py recording.jsonl --adaptive > scores.jsonl

The file is cut into runs of lines, and a Ray task passes each to `semvol-guard score`. So the
output is that command's, and any option not listed here goes to it. Each task loads the embedder,
so keep the runs long. It needs `pip install "ray[data]"`, and was checked with Ray 2.61.

The local cluster contacts no other host. For several machines, call `ray.init(address=...)` in
place of `start_local_cluster`, and then `score_file`. Every node needs semvol-guard, the
embedder's files, and the recording and any calibration at the same absolute paths.
"""

from __future__ import annotations

import argparse
import os
import re
import secrets
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock


def start_local_cluster(cpus: int | None) -> None:
    """Start Ray so that it listens on loopback only and contacts no other host."""
    # Ray reads these as it is imported.
    os.environ.update(
        # Despite its name, this keeps Ray on 127.0.0.1 on Linux too. Without it, Ray finds its
        # own address by opening a socket to a public DNS server.
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_USAGE_STATS_ENABLED="0",
        # A token for this run, so that none is stored in the home folder.
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(),
    )
    import ray
    from ray._private.node import Node

    # Even with the dashboard and usage statistics off, Ray starts the dashboard's server, which
    # asks the clouds' metadata addresses where it runs. No setting stops that.
    with mock.patch.object(Node, "start_api_server"):
        ray.init(
            address="local",
            num_cpus=cpus,
            # Finding a TPU would also lead to a metadata query.
            num_gpus=0,
            resources={"TPU": 0},
            include_dashboard=False,
            log_to_driver=False,
            logging_level="error",
        )


def cut(path: Path, lines: int) -> Iterator[dict[str, int]]:
    """Where each run of lines lies. Only these numbers are sent to the workers."""
    with path.open("rb") as file:
        line, start = 1, 0
        while text := b"".join(islice(file, lines)):
            if text.strip():
                yield {"line": line, "start": start, "size": len(text)}
            line, start = line + lines, start + len(text)


def score_part(part: dict[str, int], path: Path, options: Sequence[str]) -> dict[str, Any]:
    with path.open("rb") as file:
        file.seek(part["start"])
        rows = file.read(part["size"])
    command = [sys.executable, "-m", "semvol_guard", "score", "-", *options]
    done = subprocess.run(command, input=rows, capture_output=True, check=False)
    messages = re.sub(
        r"standard input, line (\d+)",
        lambda match: f"{path}, line {int(match[1]) + part['line'] - 1}",
        done.stderr.decode(errors="replace"),
    )
    return {"scores": done.stdout.decode(), "messages": messages, "status": done.returncode}


def score_file(path: Path, options: Sequence[str], lines: int) -> Iterator[dict[str, Any]]:
    """The result of each part, in the file's order, from the cluster that Ray is connected to."""
    import ray.data

    context = ray.data.DataContext.get_current()
    context.execution_options.preserve_order = True
    context.enable_progress_bars = False
    # An empty file still goes to the command, which says what is wrong with it.
    parts = list(cut(path, lines)) or [{"line": 1, "start": 0, "size": 0}]
    dataset = ray.data.from_items(parts, override_num_blocks=len(parts))
    yield from dataset.map(score_part, fn_args=(path.resolve(), options)).iter_rows()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("file", type=Path, help="JSON Lines in UTF-8")
    parser.add_argument("--cpus", type=int, help="tasks at once (default: one for each core)")
    parser.add_argument("--lines", type=int, default=2000, help="lines for each task")
    arguments, options = parser.parse_known_args()
    if not arguments.file.is_file():
        parser.error(f"{arguments.file} is not a file")
    if arguments.lines < 1 or (arguments.cpus is not None and arguments.cpus < 1):
        parser.error("--lines and --cpus must be 1 or more")

    scores = sys.stdout
    # Some of Ray's own notices go to standard output.
    with redirect_stdout(sys.stderr):
        start_local_cluster(arguments.cpus)
        for result in score_file(arguments.file, options, arguments.lines):
            scores.write(result["scores"])
            sys.stderr.write(result["messages"])
            if result["status"]:
                return int(result["status"])
    return 0


if __name__ == "__main__":
    sys.exit(main())
