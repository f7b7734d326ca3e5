"""A chat endpoint in OpenAI's form that types 50 tokens a second, and takes no `n`.

It prints its port, and serves until its input is closed. It does as little as it can, so that the
client's time is what is measured.
"""

from __future__ import annotations

import asyncio
import itertools
import json
import re
import sys

FIRST_TOKEN, EACH_TOKEN = 0.5, 1 / 50
CHARACTERS_PER_TOKEN = 4.5
# Reviews take 10 to 80 tokens.
REVIEW, REVIEW_TOKENS = '{"kind": "answer", "points": []}', 45
SOURCE_CHECK = '{"kind": "answer", "from_memory": true, "claims": []}'
# Model-written. Each sentence has two wordings, which make many replies of about 150 words.
SENTENCES = [
    (
        "Order {0} left our warehouse in Leeds on Monday morning and is now with the carrier.",
        "The carrier picked up order {0} from our Leeds warehouse early on Monday morning.",
    ),
    (
        "Parcels of this size usually take three working days to arrive, so you can expect it on "
        "Thursday.",
        "You should have it on Thursday, because a parcel of this size takes about three working "
        "days.",
    ),
    (
        "On the day of delivery the driver will send you a message with a window of two hours.",
        "The driver sends a message on the morning itself, which gives you a two hour window for "
        "the delivery.",
    ),
    (
        "If nobody is at home, the parcel goes to the nearest collection point, where it is kept "
        "for ten days.",
        "Should you be out, it will wait for you at the nearest collection point for up to ten "
        "days.",
    ),
    (
        "Please bring some proof of identity when you go to collect it, as the staff have to "
        "check your name.",
        "The staff there must check your name, so remember to take some proof of identity along "
        "with you.",
    ),
    (
        "You can follow the parcel at any time with the link in the email that confirmed your "
        "order.",
        "The email that confirmed your order has a link with which you can follow the parcel on "
        "its way.",
    ),
    (
        "If anything is damaged or missing, tell us within thirty days and we will replace it at "
        "no cost to you.",
        "We replace damaged or missing items free of charge, as long as you let us know within "
        "thirty days of delivery.",
    ),
    (
        "Our support team is there on every weekday from nine to five if you would like any more "
        "help.",
        "For any further help, you can reach our support team between nine and five on any day "
        "from Monday to Friday.",
    ),
]
_turns = itertools.count()


def reply_to(prompt: str) -> tuple[str, int]:
    """The text, and how many tokens it counts as. The prompt's first word says which kind."""
    if prompt.startswith("One model gave several replies"):
        return REVIEW, REVIEW_TOKENS
    if prompt.startswith("Find what the final reply"):
        return SOURCE_CHECK, REVIEW_TOKENS
    number, turn = re.findall(r"\d+", prompt)[-1], next(_turns)
    if prompt.startswith("Where"):
        text = f"It is in room {int(number) + 7}."
    else:
        turn *= prompt.startswith("Explain")  # otherwise always the same words
        text = " ".join(pair[turn >> at % 3 & 1] for at, pair in enumerate(SENTENCES))
        text = text.format(number)
    return text, round(len(text) / CHARACTERS_PER_TOKEN)


async def answer(body: dict, writer: asyncio.StreamWriter) -> None:
    if body.get("n", 1) > 1:
        return send(writer, {"error": {"message": "n is not supported"}}, "400 Bad Request")
    text, tokens = reply_to(body["messages"][-1]["content"])
    head = {"id": "chat", "model": body["model"], "created": 0}
    if not body.get("stream"):
        await asyncio.sleep(FIRST_TOKEN + (tokens - 1) * EACH_TOKEN)
        message = {"role": "assistant", "content": text}
        usage = {"prompt_tokens": 9, "completion_tokens": tokens, "total_tokens": 9 + tokens}
        choice = {"index": 0, "message": message, "finish_reason": "stop"}
        return send(writer, {**head, "choices": [choice], "usage": usage})

    def event(data: str) -> None:
        line = f"data: {data}\n\n".encode()
        writer.write(b"%x\r\n%b\r\n" % (len(line), line))

    writer.write(
        b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"
    )
    clock = asyncio.get_running_loop().time
    start = clock() + FIRST_TOKEN
    for at in range(tokens):
        await asyncio.sleep(start + at * EACH_TOKEN - clock())
        piece = text[at * len(text) // tokens : (at + 1) * len(text) // tokens]
        choice = {"index": 0, "delta": {"role": "assistant", "content": piece}}
        choice["finish_reason"] = "stop" if at == tokens - 1 else None
        event(json.dumps({**head, "choices": [choice]}))
    event("[DONE]")
    return writer.write(b"0\r\n\r\n")


def send(writer: asyncio.StreamWriter, body: dict, status: str = "200 OK") -> None:
    data = json.dumps(body)
    head = f"HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {len(data)}"
    writer.write(f"{head}\r\n\r\n{data}".encode())


async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        while True:
            head = await reader.readuntil(b"\r\n\r\n")
            length = int(re.search(rb"content-length: (\d+)", head, re.IGNORECASE)[1])
            await answer(json.loads(await reader.readexactly(length)), writer)
    except (asyncio.IncompleteReadError, asyncio.CancelledError, ConnectionError):
        writer.close()


async def main() -> None:
    server = await asyncio.start_server(serve, "127.0.0.1", 0, backlog=4096)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main())
