"""Uses the installed package as a new user would. `check-install` runs it with an extra's name."""

import asyncio
import itertools
import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from langchain_core.output_parsers import StrOutputParser
from langchain_core.prompts import ChatPromptTemplate

import semvol_guard
from semvol_guard import ConfigurationError, guard, watch
from semvol_guard.testing import ScriptedModel

QUESTION, RIGHT = "Who founded Lumen Labs?", "Ada Okafor"
PASSAGE = f"Lumen Labs was founded by {RIGHT}."
GUESSES = ["Priya Raman", "Tom Hadley", "Yuki Sato", "Omar Farouk", "Lena Brandt"]


def guessing():
    return ScriptedModel("Boris Kellner", samples=GUESSES, knows={PASSAGE: RIGHT})


def assert_retrieves(call):
    """`call` takes the guard's options, and returns the text that was served."""
    with watch() as verdicts:
        assert call(retriever=lambda _: [PASSAGE]) == RIGHT, verdicts
    assert (verdicts[-1].route, verdicts[-1].errors) == ("retrieve", ()), verdicts


def command(*arguments):
    program = Path(sys.executable).with_name("semvol-guard")
    return subprocess.run([program, *arguments], check=True, stdout=subprocess.PIPE).stdout


def write_rows():
    with Path("rows.jsonl").open("w") as rows:
        for number, wrong in zip(range(60), itertools.cycle([True, False])):
            row = {"question": f"Who runs depot {number}?", "answer": RIGHT, "label": int(wrong)}
            rows.write(json.dumps({**row, "samples": GUESSES if wrong else [RIGHT] * 5}) + "\n")
    return "rows.jsonl"


def core():
    chain = ChatPromptTemplate.from_template("{question}") | guessing() | StrOutputParser()
    asked = {"question": QUESTION}
    assert_retrieves(lambda **options: guard(chain, **options).invoke(asked))
    assert_retrieves(lambda **options: asyncio.run(guard(chain, **options).ainvoke(asked)))
    assert len(semvol_guard.score_sentences(f"{PASSAGE} It makes lamps.", [PASSAGE] * 3)) == 2
    for name in semvol_guard.__all__:
        getattr(semvol_guard, name)


def no_extra():
    assert not any(map(find_spec, ("torch", "langchain", "llama_index", "matplotlib")))
    rows = write_rows()
    scored = [json.loads(line) for line in command("score", rows).splitlines()]
    assert [row["uncertain"] for row in scored] == [True, False] * 30
    command("calibrate", rows, "--out", "calibration.json")
    assert semvol_guard.Calibration.load("calibration.json").answers
    assert json.loads(command("evaluate", rows, "--json"))
    guard(guessing(), log_to="traffic.jsonl").invoke(QUESTION)
    summary = json.loads(command("report", "traffic.jsonl", "--json", "--out", "traffic.html"))
    assert summary["flagged"] == 1, summary
    assert QUESTION in Path("traffic.html").read_text(encoding="utf-8")
    try:
        from semvol_guard import llamaindex as _  # noqa: F401
    except ConfigurationError as error:
        assert ".[llamaindex]" in str(error)
    else:
        raise AssertionError("a missing extra went unnoticed")


def agents():
    from langchain.agents import create_agent

    from semvol_guard.langchain import SemanticVolumeMiddleware

    def call(**options):
        agent = create_agent(guessing(), middleware=[SemanticVolumeMiddleware(**options)])
        return agent.invoke({"messages": [QUESTION]})["messages"][-1].text

    assert_retrieves(call)


def llamaindex():
    from llama_index.core.llms import MockLLM

    with watch() as verdicts:
        assert guard(MockLLM(max_tokens=2)).complete(QUESTION).text == "text text"
    assert verdicts[-1].confident, verdicts


def sentence_transformers():
    embedder = "sentence-transformers/all-MiniLM-L12-v2"
    model = guessing()
    assert_retrieves(lambda **more: guard(model, embedder=embedder, **more).invoke(QUESTION).text)


def ask(model):
    verdict = json.loads(command("ask", QUESTION, "--model", model, "--json"))["verdict"]
    assert verdict["internal"], verdict


def local():
    ask("google/flan-t5-small")


def openai():
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.loopback.server import ProviderServer

    with ProviderServer(RIGHT) as server:
        ask(f"{server.openai_url}#any")


def files():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["question", "answer", "sample_1", "sample_2", "sample_3"])
    book.active.append([QUESTION, RIGHT, *GUESSES[:3]])
    book.save("rows.xlsx")
    assert json.loads(command("score", "rows.xlsx"))["uncertain"]


def plot():
    command("evaluate", write_rows(), "--report", "report.html")
    assert "data:image" in Path("report.html").read_text()


if __name__ == "__main__":
    assert Path(semvol_guard.__file__).is_relative_to(sys.prefix)
    assert Path(semvol_guard.__file__).with_name("py.typed").exists()
    core()
    globals()[sys.argv[1].replace("-", "_") or "no_extra"]()
