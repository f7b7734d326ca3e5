"""Data sets, experiments and traces, as the SDKs of LangSmith, Langfuse and LangChain give them."""

import json
import uuid
from datetime import UTC, datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.documents import Document
from langchain_core.load import dumpd
from langchain_core.messages import (
    AIMessage,
    HumanMessage,
    SystemMessage,
    ToolMessage,
    convert_to_openai_messages,
    messages_to_dict,
)
from langchain_core.tracers.run_collector import RunCollectorCallbackHandler
from langfuse.api import DatasetItem, ObservationV2
from langsmith import Client, evaluate
from langsmith.schemas import Example, Run
from langsmith.utils import convert_langchain_message
from typer.testing import CliRunner

from semvol_guard import guard
from semvol_guard.cli import app
from semvol_guard.core.context import as_turns
from semvol_guard.core.messages import ToolCall
from semvol_guard.files import values
from semvol_guard.files.questions import read_questions
from semvol_guard.files.rows import read_rows
from tests.scripts import QUESTION, sure
from tests.tracing.collector import Collector

NOW = datetime(2026, 1, 2, tzinfo=UTC)
ASKED, RIGHT, SAID = "Où est l'hôtel?", "In Lima.", "In Quito."
CHAT = [SystemMessage("Be brief."), HumanMessage(ASKED)]
CALL = AIMessage("", tool_calls=[{"name": "find", "args": {"what": "hôtel"}, "id": "1"}])
AGENT = [*CHAT, CALL, ToolMessage("Lima", tool_call_id="1"), AIMessage(RIGHT)]
FORMS = {
    "dumpd": lambda messages: dumpd(messages),
    "messages_to_dict": messages_to_dict,
    "model_dump": lambda messages: [each.model_dump() for each in messages],
    "openai": convert_to_openai_messages,
}


@pytest.fixture(params=["jsonl", "csv", "parquet"])
def saved(request, tmp_path):
    """Saves records, or the SDKs' objects, as a user would."""

    def save(*items):
        path = tmp_path / f"export.{request.param}"
        records = [
            json.loads(each.model_dump_json(by_alias=True)) if hasattr(each, "model_dump") else each
            for each in items
        ]
        if request.param == "jsonl":
            path.write_text("\n".join(json.dumps(each, default=str) for each in records))
        elif request.param == "csv":
            pd.DataFrame(records).to_csv(path)
        else:  # which cannot hold an empty object, so objects go in as JSON
            frame = pd.DataFrame(records)
            frame.map(lambda x: x if isinstance(x, str) else json.dumps(x, default=str)).replace(
                "null", None
            ).to_parquet(path)
        return path

    return save


def read(path):
    [question] = read_questions(path)
    return question.text, question.context, question.references


def example(inputs, outputs=None):
    ids = {"id": uuid.uuid4(), "dataset_id": uuid.uuid4()}
    return Example(inputs=inputs, outputs=outputs, created_at=NOW, modified_at=NOW, **ids)


def item(given, expected):
    names = {"id": "1", "dataset_id": "2", "dataset_name": "hotels", "media_references": []}
    times = {"created_at": NOW, "updated_at": NOW, "version": NOW}
    rest = dict.fromkeys(("metadata", "source_trace_id", "source_observation_id"))
    return DatasetItem(
        input=given, expected_output=expected, status="ACTIVE", **names, **times, **rest
    )


@pytest.fixture(scope="module", params=[None, {}, {"answer": RIGHT}])
def experiment(request):
    with Collector() as server:
        client = Client(server.url, api_key="none", auto_batch_tracing=False)
        data = [example({"question": ASKED}, request.param)]
        results = evaluate(lambda _: {"answer": SAID}, data, client=client, upload_results=False)
    return results, tuple((request.param or {}).values())


@pytest.mark.filterwarnings("ignore:.*parameter is in beta")
def test_an_experiments_outputs_are_never_the_truth(saved, experiment):
    results, references = experiment
    assert read(saved(*results.to_pandas().to_dict("records"))) == (ASKED, "", references)


def test_nor_are_those_of_runs_or_observations(saved):
    ids = {name: uuid.uuid4() for name in ("id", "trace_id", "reference_example_id")}
    texts = {"inputs": {"question": ASKED}, "outputs": {"answer": SAID}}
    run = Run(name="app", run_type="chain", start_time=NOW, **ids, **texts)
    observation = ObservationV2.model_construct(
        id="1", trace_id="2", start_time=NOW, input=ASKED, output=SAID
    )
    for record in run, observation, {**texts, "reference_outputs": {}}:
        assert read(saved(record)) == (ASKED, "", ())
    assert read_questions(saved(run), {"references": "outputs.answer"})[0].references == (SAID,)


def test_nor_is_the_answer_in_a_log(tmp_path):
    guard(sure(), log_to=tmp_path / "log.jsonl").invoke(QUESTION)
    assert read(tmp_path / "log.jsonl") == (QUESTION, "", ())


def test_langsmith_chat_examples(saved):
    *asked, reply = map(convert_langchain_message, [*CHAT, AIMessage(RIGHT)])
    chat = example({"input": asked}, {"output": reply})
    flattened = {"input.input": asked, "reference.output": reply, "execution_time": 1.0}
    bare = example({"messages": asked}, dumpd(AIMessage(RIGHT)))
    for record in chat, bare, *pd.json_normalize(flattened).to_dict("records"):
        assert read(saved(record)) == (ASKED, "system: Be brief.", (RIGHT,))


def test_an_example_made_from_a_chat_models_run(saved):
    runs = RunCollectorCallbackHandler()
    runs._schema_format = "original+chat"  # as LangSmith's tracer has it
    sure(RIGHT).invoke(CHAT, {"callbacks": [runs]})
    [run] = runs.traced_runs
    assert read(saved(example(run.inputs, run.outputs))) == (ASKED, "system: Be brief.", (RIGHT,))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_agents_state_in_each_of_langchains_forms(saved, form):
    inputs, outputs = {"messages": form(CHAT)}, {"messages": form(AGENT)}
    for record in (
        example(inputs, outputs),
        item(inputs, outputs),
        item(form(CHAT), form(AGENT)[-1]),
    ):
        assert read(saved(record)) == (ASKED, "system: Be brief.", (RIGHT,))


@pytest.mark.parametrize(
    ("given", "expected", "context"),
    [
        (ASKED, RIGHT, ""),
        ({"text": ASKED}, {"text": RIGHT}, ""),
        ({"question": ASKED, "context": "P", "language": "fr"}, {"answer": RIGHT}, "P"),
        ({"query": ASKED, "contexts": dumpd([Document("P")])}, {"output": RIGHT}, "P"),
        ({"args": [ASKED], "kwargs": {}}, RIGHT, ""),
        ({"args": [], "kwargs": {"question": ASKED, "user": 7}}, RIGHT, ""),
        ({"messages": [["user", ASKED]]}, {"role": "assistant", "content": RIGHT}, ""),
        ({"role": "user", "content": ASKED}, {"choices": [{"message": dumpd(AGENT[-1])}]}, ""),
    ],
)
def test_langfuse_items(saved, given, expected, context):
    assert read(saved(item(given, expected))) == (ASKED, context, (RIGHT,))


def test_the_items_of_one_data_set_may_differ_in_form(saved):
    forms = [ASKED, {"question": ASKED}, {"text": ASKED}, {"messages": dumpd(CHAT)}]
    expected = [RIGHT, {"answer": RIGHT}, dumpd(AIMessage(RIGHT)), dumpd(CALL)]
    questions = read_questions(saved(*map(item, forms, expected)))
    assert [each.text for each in questions] == [ASKED] * 4
    assert [each.references for each in questions] == [(RIGHT,)] * 3 + [()]


@pytest.mark.parametrize("separator", ";\t|")
def test_an_experiment_with_one_known_column_is_split(tmp_path, separator):
    frame = pd.DataFrame([{"inputs.question": ASKED, "outputs.answer": SAID, "execution_time": 1}])
    frame.to_csv(tmp_path / "f.csv", sep=separator, index=False)
    assert read(tmp_path / "f.csv") == (ASKED, "", ())


def test_objects_that_hold_no_question_or_message_stay_whole(saved):
    given, expected = {"city": "Lima", "stars": 3}, {"role": "admin", "type": "user"}
    text, _, [reference] = read(saved(item(given, expected)))
    assert (values.in_cell(text), values.in_cell(reference)) == (given, expected)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("column", ["messages", "input"])
def test_a_rows_conversation_keeps_its_calls_and_results(saved, form, column):
    [reply] = form(AGENT[-1:])
    [row] = read_rows(saved({column: form(AGENT[:-1]), "answer": reply, "samples": [reply, SAID]}))
    assert (row.question, row.answer, row.samples) == (ASKED, RIGHT, (RIGHT, SAID))
    function = {"name": "find", "arguments": '{"what": "hôtel"}'}
    assert row.context[2]["tool_calls"] == [{"type": "function", "function": function}]
    _, asked, call, result = as_turns(row.context, row.question)
    assert (asked.text, result.role, result.whole) == (ASKED, "tool", "Lima")
    assert call.tool_calls == (ToolCall("find", {"what": "hôtel"}),)


def test_blocks_are_kept_and_a_tools_result_is_no_question(saved):
    source = {"type": "text", "media_type": "text/plain", "data": "The hotel is in Lima."}
    blocks = [
        [{"type": "document", "source": source}, {"type": "text", "text": ASKED}],
        [{"type": "tool_use", "id": "1", "name": "find", "input": {}}],
        [{"type": "tool_result", "tool_use_id": "1", "content": "Room 7"}],
    ]
    roles = "user", "assistant", "user"
    messages = [{"role": role, "content": each} for role, each in zip(roles, blocks, strict=True)]
    path = saved({"input": messages, "answer": RIGHT, "samples": [RIGHT]})
    [row] = read_rows(path)
    assert (row.question, [each["content"] for each in row.context]) == (ASKED, blocks)
    assert all(text in read(path)[1] for text in ("is in Lima.", "Calls find({})", "tool: Room 7"))


def test_messages_in_a_frame_may_be_objects_or_arrays(tmp_path):
    pd.DataFrame([{"messages": convert_to_openai_messages(AGENT)}]).to_parquet(tmp_path / "f")
    for frame in pd.read_parquet(tmp_path / "f"), pd.DataFrame([{"messages": AGENT}]):
        assert read(frame)[0] == ASKED
        assert 'Calls find({"what": "hôtel"})\n\ntool: Lima' in read(frame)[1]


KEYS = st.sampled_from(
    ["role", "type", "content", "data", "kwargs", "id", "messages", "tool_calls", "args", "input"]
)
JSON = st.recursive(
    st.sampled_from([None, 1, "", "user", "ai", "tool", "constructor", "text"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=12,
)


@given(st.dictionaries(KEYS, JSON), st.sampled_from(["user", "ai", "other"]))
def test_any_json_is_a_conversation_or_a_text(value, role):
    for each in value, [{**value, "role": role}], {"role": role, **value}:
        question, earlier = values.as_question(each)
        assert isinstance(question, str)
        assert isinstance(values.as_text(each), str)
        assert values.as_messages(json.dumps(earlier)) == earlier


def test_a_row_with_blocks_and_no_id_is_shown_in_the_report(tmp_path):
    context = [{"role": "system", "content": [{"type": "text", "text": "Hotels only."}]}]
    row = {"question": ASKED, "answer": RIGHT, "samples": [RIGHT], "context": context}
    (tmp_path / "f.jsonl").write_text(json.dumps(row))
    arguments = ["report", str(tmp_path / "f.jsonl"), "--out", str(tmp_path / "f.html")]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    assert "Hotels only." in (tmp_path / "f.html").read_text(encoding="utf-8")
