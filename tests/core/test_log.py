"""What `log_to` writes."""

import fcntl
import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest
from langchain.agents import create_agent
from langchain_core.documents import Document
from langchain_core.messages import AIMessage
from langgraph.checkpoint.memory import InMemorySaver
from llama_index.core.agent.workflow import FunctionAgent
from llama_index.core.callbacks import CallbackManager
from llama_index.core.memory import ChatMemoryBuffer
from llama_index_instrumentation.dispatcher import instrument_tags

from semvol_guard import UncertainAnswer, Verdict, flush, guard, llamaindex, unchecked, watch
from semvol_guard.engine import log_file, telemetry
from semvol_guard.files.rows import read_rows
from semvol_guard.langchain import SemanticVolumeCallbackHandler, SemanticVolumeMiddleware
from tests.llamaindex.parts import ChatLLM
from tests.scripts import FIRST, PASSAGE, QUESTION, guessing, learns, sure

OWN = {"team": "billing", "plan": {"seats": 3, "tags": ["new"]}}
GIVEN = {**OWN, "session": object(), "ratio": float("nan")}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.jsonl"


def rows_of(log):
    return [json.loads(line) for line in log.read_text(encoding="utf-8").splitlines()]


def test_a_row_says_what_became_of_the_request(log):
    run_id, before = "7f3c2a10-0000-4000-8000-000000000001", datetime.now(UTC)
    with watch() as verdicts:
        reply = guard(guessing(), log_to=log, on_uncertain="abstain").invoke(
            QUESTION, {"run_id": run_id}
        )
    (row, question), [verdict] = rows_of(log), verdicts
    assert (row["answer"], row["served"], row["run_id"]) == (FIRST, reply.text, run_id)
    assert reply.text != FIRST
    assert Verdict.from_dict(row["verdict"]) == verdict
    assert before - timedelta(milliseconds=1) <= datetime.fromisoformat(row["time"])
    assert {each["purpose"] for each in row["spent"]} >= {"sample", "rewrite"}
    assert sum(each["input_tokens"] for each in row["spent"]) == verdict.usage.input_tokens
    assert row.keys().isdisjoint({"metadata", "shadow", "trace_id"})
    assert (row["id"], question["id"], question["time"]) == (verdict.id, verdict.id, row["time"])
    assert question.keys().isdisjoint({"verdict", "served", "spent"})


def test_the_new_fields_take_no_role(log):
    metadata = {"question": "other", "label": 1, "context": "other", "samples": ["other"]}
    guard(guessing(), log_to=log, on_uncertain="abstain").invoke(QUESTION, {"metadata": metadata})
    row, question = read_rows(log)
    assert (row.question, row.answer, row.label, row.context) == (QUESTION, FIRST, None, "")
    assert (row.references, question.kind) == ((), "questions")


def test_nothing_was_served_where_an_error_was_raised(log):
    with pytest.raises(UncertainAnswer):
        guard(guessing(), log_to=log, on_uncertain="raise").invoke(QUESTION)
    assert rows_of(log)[0]["served"] is None


def test_the_logged_verdict_has_no_passages(log):
    page = Document(PASSAGE, metadata={"window": PASSAGE})
    with watch() as verdicts:
        guard(learns(), log_to=log, retriever=lambda _: [page]).invoke(QUESTION)
    assert Verdict.from_dict(rows_of(log)[0]["verdict"]).attempts[-1].answer == "Ada Okafor"
    assert PASSAGE not in log.read_text()
    assert verdicts[0].attempts[-1].sources[0].text == PASSAGE


@pytest.mark.parametrize("watched", [False, True])
def test_an_agents_metadata_is_the_callers_own(log, watched):
    model = sure()
    handler = SemanticVolumeCallbackHandler(model, log_to=log)
    middleware = [] if watched else [SemanticVolumeMiddleware(log_to=log)]
    agent = create_agent(model, middleware=middleware, checkpointer=InMemorySaver(), name="desk")
    settings = {"thread_id": "t1", "api_key": "s3cret", "model": "s3cret", "graph_id": "s3cret"}
    config = {"metadata": GIVEN, "configurable": settings, "callbacks": [handler] * watched}
    agent.invoke({"messages": [QUESTION]}, config)
    assert handler.flush(60)
    [row] = rows_of(log)
    assert (row["metadata"], row.get("shadow", False)) == ({**OWN, "thread_id": "t1"}, watched)
    assert "s3cret" not in log.read_text()


@pytest.mark.parametrize("watched", [False, True])
async def test_llamaindex_tags_are_the_metadata(log, watched):
    llm = ChatLLM(script=sure())
    handler = llamaindex.SemanticVolumeCallbackHandler(llm, log_to=log)
    llm.callback_manager = CallbackManager([handler] * watched)
    agent = FunctionAgent(llm=llm if watched else guard(llm, log_to=log))
    with instrument_tags(GIVEN):
        await agent.run(QUESTION, memory=ChatMemoryBuffer.from_defaults(token_limit=2000))
    assert handler.flush(60)
    [row] = rows_of(log)
    assert (row["metadata"], bool(row["run_id"])) == (OWN, True)


@pytest.mark.parametrize("framework", ["langchain", "llamaindex"])
def test_a_late_check_logs_the_time_and_metadata_of_its_request(log, framework):
    model, metadata = sure(), {"tags": ["first"]}
    if framework == "langchain":
        handler = SemanticVolumeCallbackHandler(model, log_to=log)
        stream = model.stream(QUESTION, {"callbacks": [handler], "metadata": metadata})
        next(stream)
    else:
        llm = ChatLLM(script=model)
        handler = llamaindex.SemanticVolumeCallbackHandler(llm, log_to=log)
        llm.callback_manager = CallbackManager([handler])
        with instrument_tags(metadata):
            stream = llm.stream_complete(QUESTION)
    begun = datetime.now(UTC)
    metadata["tags"].append("later")
    time.sleep(0.01)
    list(stream)
    assert handler.flush(60)
    [row] = rows_of(log)
    assert datetime.fromisoformat(row["time"]) <= begun
    assert row["metadata"] == {"tags": ["first"]}


@pytest.mark.parametrize(
    ("options", "count"), [({}, 0), ({"log_all": True}, 2), ({"shadow": True}, 2)]
)
def test_log_all_adds_tool_calls_and_unscored_requests(log, options, count):
    log.touch()
    call = AIMessage("", tool_calls=[{"name": "look_up", "args": {}, "id": "1"}])
    guard(sure(call), log_to=log, **options).invoke(QUESTION)
    assert flush(60)
    guard(sure(), log_to=log, sample_rate=0, **options).invoke(QUESTION)
    assert flush(60)
    found = [(row["served"], row["verdict"]["route"]) for row in rows_of(log)]
    assert found == [("", "skip"), ("Ada Okafor", "skip")][:count]


@pytest.mark.parametrize("option", ["log_all", "shadow"])
def test_what_was_asked_with_guards_off_is_never_logged(log, monkeypatch, option):
    options = {"log_to": log, option: True}
    model, llm = guard(sure(), **options), guard(ChatLLM(script=sure()), **options)
    calls = model.invoke, llm.complete, guard(lambda _: "Ada", **options)
    with unchecked():
        streams = model.stream(QUESTION), llm.stream_complete(QUESTION)
        assert all(call(QUESTION) for call in calls)
    assert all(list(stream) for stream in streams)
    monkeypatch.setenv("SEMVOL_GUARD_DISABLED", "1")
    assert all(call(QUESTION) for call in calls)
    assert flush(60)
    assert not log.exists()


def test_no_character_splits_a_row(log):
    text = "a\u2028b\u2029c\x85d\x0b\x0c\x1c\r\ud83d é \\\u2028"
    log_file.append_rows(log, [{"answer": text}])
    assert rows_of(log) == [{"answer": text}]


def python(code, *arguments):
    start = "import sys, pathlib; from semvol_guard.engine.log_file import append_rows\n"
    command = [sys.executable, "-c", f"{start}log = pathlib.Path(sys.argv[1])\n{code}", *arguments]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, text=True, **pipes)


def test_four_writers_leave_only_whole_rows(log):
    code = """
print(flush=True), input()
for n in range(300):
    append_rows(log, [{"by": sys.argv[2], "n": n, "text": "é" * 20_000}])
"""
    log.write_text('{"by": "an editor", "n": 0}')
    writers = [python(code, log, name) for name in "abcd"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        print(file=writer.stdin, flush=True)
    assert [writer.communicate()[1] for writer in writers] == [""] * 4
    assert len({(row["by"], row["n"]) for row in rows_of(log)}) == 1201


def test_a_short_write_is_taken_back_and_warned_of_once(log):
    code = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (250, 250))
for n in range(5):
    append_rows(log, [{"n": n, "text": "x" * 80}])
"""
    [warning] = python(code, log).communicate()[1].splitlines()
    assert f"cannot write to {log} (File too large)" in warning
    assert [row["n"] for row in rows_of(log)] == [0, 1]


def test_a_failed_write_leaves_the_request_alone_and_is_warned_of_again(log, caplog, monkeypatch):
    model = guard(sure(), log_to=log, on_error="raise")
    log.mkdir()
    replies = [model.invoke(QUESTION) for _ in range(3)]
    assert {reply.response_metadata["semvol"]["route"] for reply in replies} == {"pass"}
    later = time.monotonic() + 61
    monkeypatch.setattr(telemetry.time, "monotonic", lambda: later)
    log_file.append_rows(log, [{}])
    first, second = caplog.messages
    assert ("Is a directory" in first, "; 1 not" in first, "; 4 not" in second) == (True,) * 3


def test_a_writer_that_hangs_with_the_lock_stops_no_other(log, monkeypatch):
    monkeypatch.setattr(log_file, "_LONGEST_WAIT", 0.01)
    with log.open("a") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        log_file.append_rows(log, [{"n": 1}])
    assert rows_of(log) == [{"n": 1}]


def test_the_log_may_be_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        log_file.append_rows(pipe, [{"n": 1}])
        assert reader.readline() == '{"n": 1}\n'
