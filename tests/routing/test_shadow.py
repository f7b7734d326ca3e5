"""`shadow=True` on a guarded function: where its checks run, and that a script keeps them."""

import asyncio
import json
import subprocess
import sys

from semvol_guard import flush, guard, watch
from tests.scripts import QUESTION

SCRIPT = """
import sys, time
from semvol_guard import guard

def model(prompt):
    time.sleep(0.2)
    return "Ada Okafor"

guard(model, shadow=True, log_to=sys.argv[1])("Who founded Lumen Labs?")
"""


def recording(loops):
    async def model(prompt):
        loops.append(asyncio.get_running_loop())
        await asyncio.sleep(0.05)
        return "Ada Okafor"

    return guard(model, shadow=True)


async def test_an_async_function_is_sampled_on_the_loop_that_its_client_is_bound_to():
    loops = []
    with watch() as verdicts:
        await recording(loops)(QUESTION)
    assert verdicts == []
    assert await asyncio.to_thread(flush, 20)
    assert (verdicts[0].route, loops) == ("pass", [asyncio.get_running_loop()] * 4)


async def test_flushing_on_that_very_loop_does_not_hang():
    with watch() as verdicts:
        await recording([])(QUESTION)
    assert flush(20)
    assert verdicts[0].route == "pass"


def test_checks_outlive_the_loop():
    with watch() as verdicts:
        asyncio.run(recording([])(QUESTION))
    assert flush(20)
    assert verdicts[0].route == "pass"


def test_a_script_that_ends_at_once_still_logs_its_request(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / "log.jsonl"], check=True)
    assert json.loads((tmp_path / "log.jsonl").read_text())["verdict"]["route"] == "pass"
