"""What the guard adds after an answer reaches the user, and the memory, at every entry point."""

import asyncio

import pytest
from langchain_core.messages import AIMessage
from llama_index.core.agent.workflow import FunctionAgent, ReActAgent
from llama_index.core.llms import ChatMessage
from llama_index.core.memory import ChatMemoryBuffer

from semvol_guard import guard
from semvol_guard.testing import ScriptedModel
from tests.conformance.entries_llamaindex import CHAT_MODES, CHATS, chat_engine
from tests.conformance.test_scenarios import ENTRIES
from tests.llamaindex.parts import ChatLLM
from tests.scripts import FIRST, GUESSES, QUESTION, guessing, sure

CAVEAT = {"on_uncertain": "caveat"}


def has_caveat(text):
    answer, _, line = text.partition("\n\n")
    return answer == FIRST and "not sure" in line and "\n" not in line


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_caveat_follows_a_doubtful_answer_only(entry):
    assert has_caveat(ENTRIES[entry](guessing(), **CAVEAT)(QUESTION))
    assert ENTRIES[entry](sure(), **CAVEAT)(QUESTION) == "Ada Okafor"


def test_the_message_keeps_its_id_usage_metadata_and_blocks():
    blocks = [{"type": "reasoning", "reasoning": "Hmm."}, {"type": "text", "text": FIRST}]
    own = AIMessage(blocks, id="mine", response_metadata={"region": "eu"})
    model = guard(guessing(own), **CAVEAT)
    message = model.invoke(QUESTION)
    assert has_caveat(message.text)
    assert (message.id, message.content[:2]) == ("mine", blocks)
    assert message.usage_metadata["output_tokens"] == 2
    assert message.response_metadata["region"] == "eu"
    assert message.response_metadata["semvol"]["route"] == "flag"


def test_a_llamaindex_response_keeps_its_usage():
    response = guard(ChatLLM(script=guessing()), **CAVEAT).chat([ChatMessage(QUESTION)])
    assert has_caveat(response.message.content)
    assert response.raw["usage"]["output_tokens"] == 2


@pytest.mark.parametrize("mode", CHAT_MODES)
@pytest.mark.parametrize("name", CHATS)
def test_a_chat_engine_remembers_what_was_shown(name, mode):
    engine = guard(chat_engine(CHATS[name][0], ChatLLM(script=guessing())), **CAVEAT)
    shown = CHAT_MODES[mode](engine, QUESTION)
    assert has_caveat(shown)
    assert [message.content for message in engine.chat_history] == [QUESTION, shown]


@pytest.mark.parametrize(
    ("kind", "start"), [(FunctionAgent, ""), (ReActAgent, "Thought: Easy.\nAnswer: ")]
)
def test_an_agent_remembers_what_was_shown(kind, start):
    model = ScriptedModel(start + FIRST, samples=[start + guess for guess in GUESSES])
    agent = kind(llm=guard(ChatLLM(script=model), **CAVEAT), tools=[])
    memory = ChatMemoryBuffer.from_defaults(token_limit=2000)

    async def ask():
        return str(await agent.run(QUESTION, memory=memory))

    shown = asyncio.run(ask())
    assert has_caveat(shown)
    assert memory.get_all()[-1].content.endswith(shown)
