"""`semvol-guard ask`."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from semvol_guard._errors import InputError
from semvol_guard.cli import options
from semvol_guard.cli.console import emit


def command(
    question: Annotated[str, typer.Argument(help="The question, in quotes.")],
    model: options.ModelOption,
    docs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DIR",
            help="A folder of documents, or one file, to search when the model is unsure.",
        ),
    ] = None,
    docs_first: Annotated[
        bool,
        typer.Option(
            "--docs-first",
            help="Give the model the best passages from the start, and check its answer by them.",
        ),
    ] = False,
    revise: Annotated[
        bool, typer.Option("--revise", help="Have the model answer again, told what was disputed.")
    ] = False,
    escalate_to: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A stronger model. Several are tried in order."),
    ] = None,
    sampler: options.SamplerOption = None,
    reviewer: options.OwnReviewerOption = None,
    no_review: options.NoReviewOption = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the reply and its verdict as one JSON line.")
    ] = False,
) -> None:
    """Ask your own model one question under the guard, and see what the guard does."""
    from semvol_guard.cli.chat import Chat
    from semvol_guard.cli.transcript import Transcript
    from semvol_guard.files.documents import read_documents

    if not question.strip():
        raise InputError('The question is empty. Give it in quotes: semvol-guard ask "Who ...?"')
    # Bytes that the shell passed in another encoding would fail in a tokenizer or a client.
    if question.encode(errors="replace").decode() != question:
        raise InputError("The question is not valid UTF-8. Check your terminal's encoding.")
    if docs_first and not docs:
        raise InputError("--docs-first needs documents to search. Name them with --docs FOLDER.")
    documents = [document for path in docs or () for document in read_documents(path)]
    chat = Chat(
        model,
        documents,
        escalate_to or (),
        options.chosen_reviewer(reviewer, no_review),
        samplers=sampler or (),
        revise=revise,
        docs_first=docs_first,
    )
    reply, verdict = chat.ask(question)
    if as_json:
        emit(json.dumps({"reply": reply, "verdict": verdict.to_dict()}))
    else:
        transcript = Transcript()
        transcript.question(question)
        transcript.outcome(reply, verdict)
