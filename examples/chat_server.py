"""A chatbot whose replies stream at once, and go on with a correction if they prove doubtful.

    pip install fastapi uvicorn langchain-openai "semvol-guard[agents]"
    CHAT_MODEL=openai:gpt-5.4-mini STRONGER_MODEL=openai:gpt-5.4 \\
        uvicorn chat_server:app --app-dir examples
    curl -N localhost:8000/chats/1 --json '{"message": "Who founded Lumen Labs?"}'

A reply is a JSON object on each line: `{"text": ...}` for each piece, then `{"verdict": ...}`
or `{"error": ...}`. Chats are kept in memory, and anyone who knows a chat's name can read it. A
real service needs a store and a login.
"""

from __future__ import annotations

import json
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, HTTPException
from fastapi.responses import StreamingResponse
from langchain.chat_models import init_chat_model
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage
from pydantic import BaseModel, Field

from semvol_guard import guard, warm_up

INSTRUCTIONS = SystemMessage("You are a helpful assistant. Be brief.")
REMEMBERED_MESSAGES = 20

logger = logging.getLogger(__name__)
stronger = os.environ.get("STRONGER_MODEL")
model = guard(
    init_chat_model(os.environ.get("CHAT_MODEL", "openai:gpt-5.4-mini")),
    escalate_to=init_chat_model(stronger) if stronger else None,
    stream="amend",
    # The verdict goes to the browser. A full one would show it the samples and any passages.
    attach="brief",
    timeout=20,
)
chats: dict[str, list[BaseMessage]] = {}


class Said(BaseModel):
    message: str = Field(pattern=r"\S", max_length=10_000)


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    warm_up()
    yield


app = FastAPI(lifespan=lifespan)


@app.post("/chats/{name}")
async def say(name: str, said: Said) -> StreamingResponse:
    lines = reply_lines(name, HumanMessage(said.message))
    return StreamingResponse(lines, media_type="application/x-ndjson")


@app.get("/chats/{name}")
async def history(name: str) -> list[dict[str, str]]:
    if name not in chats:
        raise HTTPException(404, "There is no such chat.")
    return [{"role": message.type, "text": message.text} for message in chats[name]]


async def reply_lines(name: str, asked: HumanMessage) -> AsyncIterator[str]:
    shown, verdict = "", None
    try:
        async for chunk in model.astream([INSTRUCTIONS, *chats.get(name, ()), asked]):
            verdict = chunk.response_metadata.get("semvol", verdict)
            if chunk.text:
                shown += chunk.text
                yield line(text=chunk.text)
    except Exception:
        logger.exception("the model failed")
        # The status has been sent, so the failure must be told in the stream.
        yield line(error="The model failed. Please try again.")
    else:
        yield line(verdict=verdict)
    finally:
        # Exactly what was shown: with any correction, or as far as the reply got.
        if shown:
            chats[name] = [*chats.get(name, ()), asked, AIMessage(shown)][-REMEMBERED_MESSAGES:]


def line(**fields: object) -> str:
    return json.dumps(fields) + "\n"
