"""A small agent with one harmless tool and one risky one."""

import asyncio
import uuid

from langchain.agents import create_agent
from langchain_core.messages import AIMessage

from semvol_guard.langchain import SemanticVolumeMiddleware

THREAD = {"configurable": {"thread_id": "1"}}
RUNS = {
    "sync": lambda agent, *given: agent.invoke(*given),
    "async": lambda agent, *given: asyncio.run(agent.ainvoke(*given)),
}


def call(name, **args):
    return AIMessage("", tool_calls=[{"name": name, "args": args, "id": uuid.uuid4().hex}])


def pay(account, amount=20):
    return call("transfer", account=account, amount=amount)


def asks(question):
    return {"messages": question}


class Bank:
    def __init__(self):
        self.done = []

    def agent(self, model, *, before=(), after=(), settings=None, **options):
        def balance() -> str:
            """Look up the balance."""
            self.done.append("balance")
            return "BALANCE: 120"

        def transfer(account: str, amount: float) -> str:
            """Send money."""
            self.done.append((account, amount))
            return "SENT"

        middleware = [*before, SemanticVolumeMiddleware(**options), *after]
        settings = {"tools": [balance, transfer], **(settings or {})}
        return create_agent(model, middleware=middleware, **settings)
