"""A guarded model as `demo` and `ask` use it."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Literal

from langchain_core.documents import Document

from semvol_guard._errors import SemvolError
from semvol_guard._guard import guard
from semvol_guard.cli.search import search
from semvol_guard.core.verdict import VERDICT_KEY, Verdict
from semvol_guard.local.model_names import load_model

_MESSAGE_CHARACTERS = 500


class Chat:
    """The named model under a guard with the default options."""

    def __init__(
        self,
        model: str,
        documents: Sequence[Document],
        stronger: Sequence[str],
        reviewer: str | Literal[False] | None = None,
    ) -> None:
        self._name = model
        self._model = guard(
            load_model(model),
            retriever=functools.partial(search, documents) if documents else None,
            escalate_to=[load_model(name) for name in stronger] or None,
            reviewer=load_model(reviewer) if isinstance(reviewer, str) else reviewer,
        )

    def ask(self, question: str) -> tuple[str, Verdict]:
        """The reply that was served, and its verdict."""
        try:
            reply = self._model.invoke(question)
        except SemvolError:
            raise
        except Exception as error:
            # A provider's client may raise anything, and a proxy may send a whole page.
            cause = " ".join(str(error).split())[:_MESSAGE_CHARACTERS].rstrip(".")
            raise SemvolError(
                f"The model {self._name} did not answer: {type(error).__name__}: {cause}. "
                "Check its name and key, and that its server is running."
            ) from error
        return str(reply.text), Verdict.from_dict(reply.response_metadata[VERDICT_KEY])
