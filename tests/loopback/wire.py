"""What the loopback server's protocols have in common: a request, an answer and a refusal."""

import itertools
import json
import re
import time
from dataclasses import dataclass, field

_ids = itertools.count(1)
# A seed that is drawn afresh for a sample pins nothing.
_FIXED_SEEDS = range(100)


class Rejected(Exception):
    """The request breaks a rule of its protocol, and gets a 400."""


@dataclass(frozen=True)
class Answer:
    """One choice. `tool` is a (name, arguments) pair.

    `truncated` means that it ran out of tokens, and `blocked` that a filter stopped it.
    `ending` is any other reason for stopping, in the protocol's own words.
    """

    text: str = ""
    tool: tuple[str, dict] | None = None
    reasoning: str | None = None
    truncated: bool = False
    blocked: bool = False
    ending: str | None = None

    @property
    def tokens(self):
        return count_tokens(self.text + (json.dumps(self.tool) if self.tool else ""))


@dataclass
class Received:
    """One request as the server saw it, and what became of it.

    `turns` are (role, text) pairs. `status` is `None` while it is being served. `usage` is the
    (input, output) tokens reported. `dropped` is set if the client hung up while it waited.
    `hidden_tokens` are the part of `usage` that Gemini reports as thinking, and Bedrock as cached.
    """

    protocol: str
    body: dict
    headers: dict
    path: str
    turns: list[tuple[str, str]] = field(default_factory=list)
    tools: list[str] = field(default_factory=list)
    forced_tool: str | None = None
    status: int | None = None
    error: str | None = None
    usage: tuple[int, int] = (0, 0)
    hidden_tokens: int = 0
    dropped: bool = False
    at: float = field(default_factory=time.monotonic)

    def __post_init__(self):
        """As most protocols have them. The others set these when they read the request."""
        self.model = self.body.get("model")
        self.settings = (self.body.get("options") or {}) if self.protocol == "ollama" else self.body
        self.stream = bool(self.body.get("stream", self.protocol == "ollama"))

    @property
    def text(self):
        """The whole prompt."""
        return "\n".join(text for _, text in self.turns)

    @property
    def question(self):
        """The last user turn."""
        return next((text for role, text in reversed(self.turns) if role == "user"), "")

    @property
    def temperature(self):
        return self.settings.get("temperature")

    @property
    def max_tokens(self):
        names = ("max_tokens", "max_completion_tokens", "max_output_tokens", "num_predict")
        return next(filter(None, map(self.settings.get, names)), None)

    @property
    def n(self):
        return self.body.get("n") or self.settings.get("candidate_count") or 1

    @property
    def pinned(self):
        """Whether a real model would give the same reply every time."""
        settings = self.settings
        narrow = settings.get("top_k") == 1 or (settings.get("top_p") or 1) < 0.2
        seeded = settings.get("seed") is not None and settings["seed"] in _FIXED_SEEDS
        return self.temperature == 0 or seeded or narrow


def count_tokens(text):
    """On purpose more than any real tokenizer counts, so that reported usage can be told apart."""
    return 2 * len(text.split()) + 1


def snake_case(settings):
    return {re.sub("([A-Z])", r"_\1", name).lower(): value for name, value in settings.items()}


def new_id(prefix):
    return f"{prefix}{next(_ids):08d}"


def pieces(text):
    """The text as stream deltas."""
    return [text[start : start + 4] for start in range(0, len(text), 4)]


def event(data, named=True):
    """One server-sent event."""
    name = f"event: {data['type']}\n" if named else ""
    return f"{name}data: {json.dumps(data)}\n\n"


def require(condition, message):
    if not condition:
        raise Rejected(message)


def only(mapping, allowed, where):
    """Reject the fields that are not among the space-separated `allowed`."""
    unknown = sorted(mapping.keys() - set(allowed.split()))
    require(not unknown, f"Unknown parameter in {where}: {unknown}")


def text_of(content, kinds):
    """The text of a string or list of blocks. `kinds` maps each block type to its fields."""
    if content is None or isinstance(content, str):
        return content or ""
    for block in content:
        require(isinstance(block, dict), "A content block must be an object")
        require(block.get("type") in kinds, f"Invalid content block type {block.get('type')!r}")
        only(block, f"type {kinds[block['type']]}", f"a {block['type']} block")
    return "".join(block.get("text", "") for block in content)
