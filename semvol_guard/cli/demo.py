"""`semvol-guard demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from semvol_guard.cli.console import tell

if TYPE_CHECKING:
    from semvol_guard.cli.chat import Chat

SMALL, STRONGER = "google/flan-t5-small", "google/flan-t5-base"

# Lumen Labs is invented, so that no model can know about it.
PASSAGES = {
    "company notes": [
        "Lumen Labs was founded by Ada Okafor. It makes solar lamps.",
        "The head office of Lumen Labs is in Lisbon.",
    ],
    "film notes": [
        "The actor Tobey Maguire played Spider-Man in 2002.",
        "The actor Andrew Garfield played Spider-Man in 2012.",
        "The actor Tom Holland played Spider-Man in 2017.",
    ],
}


class Scene(NamedTuple):
    """One step of the demo: a question, its usual route, and the follow-up to a clarification."""

    title: str
    question: str
    usual_route: str
    follow_up: str = ""


SCENES = (
    Scene(
        "Something that the model knows",
        'Is the review "A wonderful film, I loved it" positive or negative?',
        "pass",
    ),
    Scene("A fact that is only in your documents", "Who is the founder of Lumen Labs?", "retrieve"),
    Scene(
        "A question with several answers",
        "Who played Spider-Man?",
        "clarify",
        follow_up="Who played Spider-Man in 2012?",
    ),
    Scene(
        "Too hard for the small model",
        "Which is a fruit: hammer, chair, banana, river or cloud?",
        "escalate",
    ),
)

_OPENING = f"""\
A real model, {SMALL}, answers under this guard:

    guard(model, retriever=passages, escalate_to=flan_t5_base, reviewer=False)

The guard asks the model again a few times and scores how far the answers \
scatter, from 0 (all agree) to 1. Nothing is scripted, so each run differs. \
This model is too small to review its answers or to check them against the \
passages, so the words of its samples are compared."""

_CLOSING = """\
Now try your own model and files:

    semvol-guard ask "Your question" --model NAME --docs FOLDER

With --docs-first, a capable model's answer is checked against the passages."""


def command() -> None:
    """Watch a small local model being guarded: pass, retrieve, clarify and escalate."""
    tell("Loading two small models. The first run downloads about 1.4 GB.")
    from semvol_guard.cli.transcript import Transcript

    chat, transcript = load_chat(), Transcript()

    def show(question: str) -> str:
        transcript.question(question)
        reply, verdict = chat.ask(question)
        transcript.outcome(reply, verdict)
        return verdict.route

    transcript.say(_OPENING)
    for number, scene in enumerate(SCENES, 1):
        transcript.heading(f"{number}. {scene.title}")
        route = show(scene.question)
        if route != scene.usual_route:
            transcript.say(f'\nSamples are random: most runs take the route "{scene.usual_route}".')
        elif scene.follow_up:
            transcript.say("\nThe user says which one they meant.\n")
            show(scene.follow_up)
    transcript.say(f"\n{_CLOSING}")


def load_chat() -> Chat:
    """The demo's guarded model, warmed up so that no scene's time includes loading."""
    from langchain_core.documents import Document

    from semvol_guard._guard import warm_up
    from semvol_guard.cli.chat import Chat

    documents = [
        Document(text, metadata={"source": source})
        for source, texts in PASSAGES.items()
        for text in texts
    ]
    chat = Chat(SMALL, documents, [STRONGER], reviewer=False)
    warm_up()
    return chat
