"""Keeps a burst of requests from stalling an event loop."""

from __future__ import annotations

import asyncio
from weakref import WeakValueDictionary

# By the id of the loop. A lock lives only while tasks use it, and they keep their loop alive.
_turnstiles: WeakValueDictionary[int, asyncio.Lock] = WeakValueDictionary()


async def take_turn() -> None:
    """Let requests through one at a time, with a pass of the loop between them.

    A loop runs everything that is ready before it looks at its sockets again, so the few hundred
    microseconds of each of 200 requests would otherwise add up to one long stall.
    """
    async with _turnstiles.setdefault(id(asyncio.get_running_loop()), asyncio.Lock()):
        await asyncio.sleep(0)
