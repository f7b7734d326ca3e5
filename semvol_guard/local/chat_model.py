"""A LangChain chat model over a Hugging Face model that runs in this process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from langchain_core.callbacks import CallbackManagerForLLMRun
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.messages.ai import UsageMetadata
from langchain_core.outputs import ChatGeneration, ChatResult
from pydantic import Field

from semvol_guard._errors import InputError, require
from semvol_guard.local.batch_decoding import Draft, decode
from semvol_guard.scoring.pretrained import Pretrained, load_pretrained

_ROLES = {"human": "user", "ai": "assistant", "system": "system"}
# In tokens, for models with no limit of their own, such as T5, whose memory grows quadratically.
_LONGEST_PROMPT = 2048


class LocalChatModel(BaseChatModel):
    """A seq2seq or causal model. Every field but `model` may also be given with a call.

    The weights load on first use, once for each name, and are shared by all copies.

    Attributes:
        model: A name on the Hugging Face hub, or a folder.
        temperature: 0 is greedy. Above it, sampling is from the whole distribution.
        n: Replies to draw, in one batch. Each carries the usage of the whole request.
        max_tokens: The longest reply. By default 256 for a model with a chat template, else 64.
        logprobs: Put each token's log-probability and entropy in `response_metadata["logprobs"]`,
            in OpenAI's layout.
        top_logprobs: How many of the likeliest tokens to list at each step.
    """

    model: str
    temperature: float = Field(default=0.0, ge=0)
    n: int = Field(default=1, ge=1)
    max_tokens: int | None = Field(default=None, ge=1)
    logprobs: bool = False
    top_logprobs: int = Field(default=0, ge=0)
    profile: Any = Field(default={"image_inputs": False}, exclude=True)

    @property
    def _llm_type(self) -> str:
        return "local-huggingface"

    @property
    def _identifying_params(self) -> dict[str, Any]:
        names = ("model", "temperature", "n", "max_tokens", "logprobs", "top_logprobs")
        return {name: getattr(self, name) for name in names}

    def warm_up(self) -> None:
        """Load the weights now. Raises `ConfigurationError` if they cannot be had."""
        load_pretrained(self.model, "generate")

    def _generate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: CallbackManagerForLLMRun | None = None,
        **kwargs: Any,
    ) -> ChatResult:
        settings = self._identifying_params
        given = {name: kwargs[name] for name in settings if kwargs.get(name) is not None}
        call = LocalChatModel(**{**settings, **given, "model": self.model})
        loaded = load_pretrained(self.model, "generate")
        with loaded.lock, require("torch", "local").inference_mode():
            return call._reply(loaded, messages, stop or [])

    def _reply(
        self, loaded: Pretrained, messages: list[BaseMessage], stop: list[str]
    ) -> ChatResult:
        prompt = _encode(loaded, messages)
        steps = self._steps(loaded, prompt.shape[1])
        drafts = decode(
            loaded.model,
            prompt,
            n=self.n,
            temperature=self.temperature,
            steps=steps,
            ends=_end_tokens(loaded),
            keep_logits=self.logprobs,
        )
        written = sum(len(draft.tokens) for draft in drafts)
        usage = UsageMetadata(
            input_tokens=prompt.shape[1],
            output_tokens=written,
            total_tokens=prompt.shape[1] + written,
        )
        generations = []
        for draft in drafts:
            metadata: dict[str, Any] = {
                "model_name": self.model,
                "finish_reason": "length" if len(draft.tokens) == steps else "stop",
            }
            if self.logprobs:
                content = _token_logprobs(loaded.tokenizer, draft, self.top_logprobs)
                metadata["logprobs"] = {"content": content}
            text = loaded.tokenizer.decode(draft.tokens, skip_special_tokens=True)
            for mark in filter(None, stop):
                text = text.partition(mark)[0]
            message = AIMessage(text.strip(), response_metadata=metadata, usage_metadata=usage)
            generations.append(ChatGeneration(message=message))
        return ChatResult(generations=list(generations))

    def _steps(self, loaded: Pretrained, length: int) -> int:
        """The reply's token limit. A long prompt is refused, as a cut might lose the question."""
        config = loaded.model.config
        limit = getattr(config.get_text_config(), "max_position_embeddings", _LONGEST_PROMPT)
        if length >= limit:
            raise InputError(
                f"The prompt has {length} tokens, but {self.model} takes fewer than {limit}. "
                "Use fewer or shorter passages, or a model with a longer context."
            )
        wanted = self.max_tokens or (256 if loaded.tokenizer.chat_template else 64)
        return wanted if config.is_encoder_decoder else min(wanted, limit - length)


def _encode(loaded: Pretrained, messages: Sequence[BaseMessage]) -> Any:
    tokenizer = loaded.tokenizer
    turns = [{"role": _ROLES.get(m.type, "user"), "content": str(m.text)} for m in messages]
    if tokenizer.chat_template:
        text = tokenizer.apply_chat_template(turns, add_generation_prompt=True, tokenize=False)
    elif loaded.model.config.is_encoder_decoder and all(m.type != "ai" for m in messages):
        text = "\n\n".join(turn["content"] for turn in turns)
    else:
        lines = [f"{turn['role'].title()}: {turn['content']}" for turn in turns]
        text = "\n".join([*lines, "Assistant:"])
    encoded = tokenizer(
        text, add_special_tokens=not tokenizer.chat_template, return_tensors="pt", verbose=False
    )
    return encoded.input_ids.to(loaded.model.device)


def _end_tokens(loaded: Pretrained) -> list[int]:
    tokenizer = loaded.tokenizer
    known = loaded.model.generation_config.eos_token_id
    ends = [*(known if isinstance(known, list) else [known]), tokenizer.eos_token_id]
    if not (tokenizer.chat_template or loaded.model.config.is_encoder_decoder):
        # A base model would go on to write the rest of the conversation.
        ends += [tokenizer.encode(mark, add_special_tokens=False)[-1] for mark in ("\n", "\n\n")]
    return [token for token in ends if token is not None]


def _token_logprobs(tokenizer: Any, draft: Draft, top: int) -> list[dict[str, Any]]:
    content = []
    for token, step in zip(draft.tokens, draft.logits, strict=True):
        logs = step.float().log_softmax(-1)
        values, indices = logs.topk(top)
        content.append(
            {
                "token": tokenizer.decode([token]),
                "logprob": logs[token].item(),
                "entropy": -(logs.exp() * logs).nansum().item(),
                "top_logprobs": [
                    {"token": tokenizer.decode([index]), "logprob": value}
                    for value, index in zip(values.tolist(), indices.tolist(), strict=True)
                ],
            }
        )
    return content
