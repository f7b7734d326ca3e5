"""How many tokens the calls of one request are going to take."""

from __future__ import annotations

from semvol_guard.core.messages import Prompt, Reply, Turn
from semvol_guard.providers.quotas.load import Load
from semvol_guard.providers.tokens import count_tokens, estimate_tokens
from semvol_guard.providers.usage import InputTokens
from semvol_guard.scoring.review.length import SHORT_WORDS

_LIKELY_REPLY_TOKENS = 200
# For a prompt of the guard's own. A review takes 10 to 80 tokens, and a rewrite fewer.
_OWN_REPLY_TOKENS, _SOURCES_REPLY_TOKENS = 100, 300
# A review's instructions, and the most that it quotes of the request and of each reply.
_REVIEW_TOKENS, _MOST_QUOTED = 650, 2000
# A few calls with such a prompt can use up what is left of a quota.
_LARGE_PROMPT_TOKENS, _IMAGE_TOKENS = 8000, 1500


class Forecast:
    """Estimates tokens from a prompt's length, and from the application's call once it ends.

    `exact` counts with a tokenizer, which is slower. `usual_reply` is the model's, if known.

    Attributes:
        has_answer: The application's own call has ended.
        is_large: Its prompt is long, or has a part whose length is not known.
    """

    def __init__(self, *, exact: bool, usual_reply: int | None = None) -> None:
        self.has_answer = self.is_large = False
        self._exact = exact
        self._usual_reply = _LIKELY_REPLY_TOKENS if usual_reply is None else usual_reply
        self._longest_reply: int | None = None
        # What the provider counts beyond the text: images and message framing.
        self._prompt_overhead = 0
        self._first_length = self._cached = 0
        self._first_turns: tuple[Turn, ...] | None = None
        # What the first reply was billed beyond its text, as any other may be.
        self._thinking = 0
        # By id. Each prompt is kept too, so that its id is not given to another.
        self._measured: dict[int, tuple[Prompt, int]] = {}

    def asked(self, prompt: Prompt) -> Load:
        """Note the application's own call, and give what it is likely to take."""
        media = [each for turn in prompt.turns for each in turn.images]
        tokens = estimate_tokens(_all_text(prompt)) + _IMAGE_TOKENS * len(media)
        self.is_large = tokens >= _LARGE_PROMPT_TOKENS or "" in media or prompt.partial
        return Load(1, tokens, self._usual_reply)

    def answered(self, prompt: Prompt, first: Reply) -> None:
        """Learn from the application's own call what one call takes."""
        counted, shown = self._prompt_length(prompt), self._length(first.text)
        spent_in, self._longest_reply = first.tokens or (counted, shown)
        self._prompt_overhead, self._first_length = max(spent_in - counted, 0), counted
        self._first_turns, self.has_answer = prompt.turns, True
        self._thinking = max(self._longest_reply - 2 * shown, 0)
        read = InputTokens.of(spent_in)
        self._cached = read.cache_read + read.cache_write

    def replied(self, prompt: Prompt, tokens: int) -> None:
        """Learn from the length of one more reply."""
        if not self._is_guards_own(prompt):
            self._longest_reply = max(self._longest_reply or 0, tokens)

    def call(self, prompt: Prompt, replies: int, purpose: str, unseen: int | None = None) -> Load:
        """The expected load of one call. `unseen` replaces the usual length of a first reply."""
        read, each = self._input(prompt), self.reply(prompt, purpose, unseen)
        cached = 0 if self._is_guards_own(prompt) else min(self._cached, read)
        return Load(1, read, replies * each, cached)

    def reply(self, prompt: Prompt, purpose: str, unseen: int | None = None) -> int:
        """The expected tokens of one reply. `unseen` is assumed until one has been seen."""
        if purpose == "sources":
            return _SOURCES_REPLY_TOKENS + self._thinking
        if self._is_guards_own(prompt):
            return _OWN_REPLY_TOKENS + self._thinking
        if self._longest_reply is None:
            return self._usual_reply if unseen is None else unseen
        return self._longest_reply

    def review(self, prompt: Prompt, samples: int) -> Load | None:
        """The expected load of a review. `None` for short replies, which can do without one."""
        reply = self.reply(prompt, "sample") - self._thinking
        if reply <= 2 * SHORT_WORDS:
            return None
        quoted = min(self._input(prompt), _MOST_QUOTED) + (samples + 1) * min(reply, _MOST_QUOTED)
        return Load(1, _REVIEW_TOKENS + quoted, _OWN_REPLY_TOKENS + self._thinking)

    def _input(self, prompt: Prompt) -> int:
        counted, overhead = self._prompt_length(prompt), self._prompt_overhead
        # The overhead may come of a tokenizer that counts more, and then it grows with the text.
        excess = min(overhead / max(self._first_length, 1), 1.0)
        if self._is_guards_own(prompt):  # it goes without the application's framing
            return counted + round(excess * counted)
        return counted + overhead + round(excess * max(counted - self._first_length, 0))

    def _is_guards_own(self, prompt: Prompt) -> bool:
        return prompt.native is None and self._first_turns not in (None, prompt.turns)

    def _prompt_length(self, prompt: Prompt) -> int:
        """A prompt's tokens, counted once, though pricing and booking a call both ask often."""
        if id(prompt) not in self._measured:
            self._measured[id(prompt)] = prompt, self._length(_all_text(prompt))
        return self._measured[id(prompt)][1]

    def _length(self, text: str) -> int:
        return count_tokens(text)[0] if self._exact else estimate_tokens(text)


def load_of(prompt: Prompt, reply: Reply) -> Load:
    """What the call that gave a reply took, as far as can be told quickly."""
    tokens = reply.tokens or (estimate_tokens(_all_text(prompt)), estimate_tokens(reply.text))
    return Load.billed(reply.calls, tokens)


def _all_text(prompt: Prompt) -> str:
    """The prompt's whole text, with the descriptions of its tools. Empty on any error."""
    try:
        tools = (f"{tool.name} {tool.description} {tool.schema}" for tool in prompt.tools)
        return "\n".join([prompt.plain_text(), *tools])
    except Exception:  # a prompt that cannot be measured must still get its answer
        return ""
