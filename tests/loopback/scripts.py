"""What the loopback server says in the tests, and ways to call a guard."""

import asyncio
import itertools
import time

from semvol_guard import watch
from semvol_guard.routing.prompts import quoted_question
from tests.scripts import FIRST, GUESSES, PASSAGE, QUESTION

RIGHT = "Ada Okafor"
BIG = "big-model"


def is_rewrite(request):
    return "Reply with the question alone" in request.question


def is_review(request):
    return "One model gave several replies" in request.question


def is_source_check(request):
    return request.question.startswith(("Find what the final reply", "An agent with the instr"))


def answering(server):
    """The requests that put the application's prompt, and not one of the guard's."""
    return [
        each
        for each in server.requests
        if not (is_rewrite(each) or is_review(each) or is_source_check(each))
    ]


def guesser(shape=str):
    """Guesses anew unless its settings pin it. The big model knows, and so does any with PASSAGE.

    `shape` turns a name into the reply.
    """
    guesses = itertools.cycle(GUESSES)

    def reply(request):
        if is_review(request) or is_source_check(request):
            return "I have no review to give."
        if is_rewrite(request):
            return quoted_question(request.question)
        if request.model == BIG or PASSAGE in request.text:
            return shape(RIGHT)
        return shape(FIRST if request.pinned else next(guesses))

    return reply


def samples(server):
    """The requests for samples, where the application's own call is at temperature 0."""
    return [each for each in answering(server) if each.temperature]


def on_samples(fault):
    return lambda request: fault if request.temperature else None


def checked(runnable, question=QUESTION, **kwargs):
    """The output and verdict of one call."""
    with watch() as verdicts:
        output = runnable.invoke(question, **kwargs)
    [verdict] = verdicts
    return output, verdict


def asked(model, *messages, stream=False, **kwargs):
    """The text and verdict from a model of either framework. A message is (role, text)."""
    messages = messages or [("user", QUESTION)]
    with watch() as verdicts:
        if hasattr(model, "invoke"):
            call = model.stream if stream else lambda *args, **kw: [model.invoke(*args, **kw)]
            output = "".join(map(text, call(messages, **kwargs)))
        else:
            from llama_index.core.llms import ChatMessage

            messages = [ChatMessage(words, role=role) for role, words in messages]
            responses = (
                model.stream_chat(messages, **kwargs)
                if stream
                else [model.chat(messages, **kwargs)]
            )
            output = list(responses)[-1].message.content or ""
    [verdict] = verdicts
    return output, verdict


async def aasked(model, *, stream=False):
    """The async form of `asked`."""
    with watch() as verdicts:
        if hasattr(model, "invoke") and stream:
            output = "".join([text(chunk) async for chunk in model.astream(QUESTION)])
        elif hasattr(model, "invoke"):
            output = text(await model.ainvoke(QUESTION))
        elif stream:
            chunks = await model.astream_complete(QUESTION)
            output = "".join([chunk.delta or "" async for chunk in chunks])
        else:
            output = (await model.acomplete(QUESTION)).text
    [verdict] = verdicts
    return output, verdict


async def achecked(runnable, question=QUESTION):
    with watch() as verdicts:
        output = await runnable.ainvoke(question)
    [verdict] = verdicts
    return output, verdict


def text(output):
    return output if isinstance(output, str) else output.text


def wait_until(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


async def await_until(condition):
    await asyncio.to_thread(wait_until, condition)
