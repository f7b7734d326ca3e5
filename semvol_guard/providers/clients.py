"""What is particular to each provider's client. A new one is a row of `_CLIENTS`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

from semvol_guard.private.llamaindex import ACLIENT, CLIENT, GENERATION_CONFIG
from semvol_guard.private.sdks import GOOGLE_CLIENT, GOOGLE_OPTIONS
from semvol_guard.providers.caches import LITELLM_NO_CACHE, bypassing, uncached
from semvol_guard.providers.lookup import values_at
from semvol_guard.providers.quotas.limiters import Yielding
from semvol_guard.providers.retries import Patience, patience
from semvol_guard.providers.sampling_settings import thinks
from semvol_guard.providers.settings import Setup, as_dict, keys

# Google passes the timeout on to its server, which refuses a shorter one.
_GOOGLES_LEAST_TIMEOUT = 10.0
_ADDRESSES = (
    *("base_url", "api_base", "openai_api_base", "anthropic_api_url"),
    *("azure_endpoint", "endpoint_url", "provider", "custom_llm_provider"),
)
_ACCOUNTS = (
    *("api_key", "openai_api_key", "anthropic_api_key", "google_api_key", "openai_organization"),
    *("region_name", "credentials_profile_name", "profile_name", "project", "location"),
)
_MODELS = ("model", "model_name", "model_id", "deployment_name", "engine")


def _google(setup: Setup, wanted: Patience) -> Setup:
    """Apply `wanted` to Google's client, which takes retries, timeout and headers per request."""
    config = setup.own().get(GENERATION_CONFIG.name)
    own = as_dict((setup.kwargs if config is None else config).get("http_options"))
    if not wanted.retries:
        own["retry_options"] = {"attempts": 1}
    if wanted.seconds and not (own.get("timeout") or getattr(setup.model, "timeout", None)):
        own["timeout"] = round(1000 * max(wanted.seconds, _GOOGLES_LEAST_TIMEOUT))
    options = GOOGLE_OPTIONS.of(GOOGLE_CLIENT.of(CLIENT.of(setup.model)))
    headers = values_at(setup.model, "additional_headers") + values_at(options, "headers")
    if added := bypassing(headers[0] if headers else {}):
        own["headers"] = as_dict(own.get("headers")) | added
    if config is not None:
        return setup.updated(**{GENERATION_CONFIG.name: {**config, "http_options": own or None}})
    return setup.with_kwargs(http_options=own) if own else setup


def _litellm(setup: Setup, wanted: Patience) -> Setup:
    """Override LiteLLM's cache and retries per call, as the process or a router may set them."""
    setup = setup.with_kwargs(cache=dict(LITELLM_NO_CACHE))
    if not wanted.retries:
        setup = setup.with_kwargs(max_retries=0, num_retries=0)
    if seconds := wanted.shorter_than(setup.get("timeout") or setup.get("request_timeout")):
        setup = setup.with_kwargs(timeout=seconds)
    return setup


@dataclass(frozen=True)
class Client:
    """What is particular to one provider's client. The defaults suit an unknown one.

    Attributes:
        continues: Whether its model goes on from a closing assistant turn.
        prepare: Applies the guard's patience, where that takes more than `Patience.applied_to`.
        unreported: The methods that it calls for a structure, keeping no response or usage.
        no_retries: The `max_retries` for one attempt. In LangChain it often counts attempts.
        agent_settings: Keys of the settings that have the provider run an agent.
        agent_models: How the names of such agents begin.
        runs_functions: It calls the functions among its tools by itself.
        hides_blocks: Its streams leave out the provider's mark on a blocked reply.
    """

    continues: Callable[[Setup], bool] = lambda setup: not thinks(setup)
    prepare: Callable[[Setup, Patience], Setup] = lambda setup, _: setup
    unreported: tuple[str, ...] = ()
    no_retries: int = 1
    agent_settings: frozenset[str] = frozenset()
    agent_models: tuple[str, ...] = ()
    runs_functions: bool = False
    hides_blocks: bool = False


def _if_told_to(setup: Setup) -> bool:
    """Whether vLLM's argument to continue a prefill is set. OpenAI's models answer anew."""
    return bool(setup.get("continue_final_message"))


def _if_claude(setup: Setup) -> bool:
    return "claude" in str(setup.get("model_name") or setup.get("model")) or _if_told_to(setup)


# By the module of the model's class, or of the nearest base class that has a row.
_CLIENTS = {
    "langchain_openai.": Client(continues=_if_told_to),
    "langchain_google_genai.": Client(
        prepare=_google,
        agent_settings=keys("agent", "environment", "background"),
        agent_models=("deep-research", "antigravity"),
    ),
    "langchain_litellm.": Client(continues=_if_claude, prepare=_litellm),
    "llama_index.llms.openai.responses": Client(
        continues=_if_told_to,
        unreported=(f"{CLIENT.name}.responses.parse", f"{ACLIENT.name}.responses.parse"),
        no_retries=0,
    ),
    "llama_index.llms.openai.": Client(continues=_if_told_to, no_retries=0),
    "llama_index.llms.google_genai.": Client(
        continues=lambda _: False,  # it sends the last message as the user's
        prepare=_google,
        unreported=tuple(f"{CLIENT.name}.{way}models.generate_content" for way in ("", "aio.")),
        no_retries=0,
        runs_functions=True,
        hides_blocks=True,
    ),
    "llama_index.llms.bedrock_converse.": Client(no_retries=0, hides_blocks=True),
    "llama_index.llms.litellm.": Client(continues=_if_claude, no_retries=0),
    "llama_index.core.": Client(no_retries=0),
}


def client_of(model: object) -> Client:
    """The row of `_CLIENTS` for a model of either framework, or the defaults."""
    return _row(tuple(cls.__module__ for cls in type(model).__mro__))


@functools.lru_cache(maxsize=256)
def _row(modules: tuple[str, ...]) -> Client:
    rows = (row for each in modules for start, row in _CLIENTS.items() if each.startswith(start))
    return next(rows, Client())


def provider_key(model: object) -> tuple[object, ...]:
    """A key that is equal for models that accept each other's messages and arguments."""
    return type(model), *(getattr(model, name, None) for name in _ADDRESSES)


def account_of(model: object) -> Hashable:
    """A key that is equal for models of either framework that share a quota. `None` if unknown."""
    fields = getattr(model, "__dict__", {})

    def texts(names: tuple[str, ...]) -> frozenset[str]:
        values = (fields[name] for name in names if fields.get(name))
        revealed = (getattr(each, "get_secret_value", lambda own=each: own)() for each in values)
        return frozenset(each for each in revealed if each and isinstance(each, str))

    owner = texts(_ADDRESSES + _ACCOUNTS)
    return hash((owner, texts(_MODELS))) if owner else None  # hashed, to store no API key


def prepared(setup: Setup, slots: tuple[str, ...]) -> Setup:
    """The setup for a guard's call: uncached, queued behind the application, and time-limited.

    `slots` are the attributes in which the model may keep the client that will be used.
    """
    wanted, client = patience.get(), client_of(setup.model)
    if wanted.quota and wanted.quota.account != account_of(setup.model):  # a fallback
        wanted = replace(wanted, quota=None)
    own = {name: getattr(setup.model, name, None) for name in slots}
    new = {name: wanted.applied_to(each) for name, each in own.items()}
    update = {name: each for name, each in new.items() if each is not own[name]}
    # Frameworks retry on top of their clients.
    retries = vars(setup.model).get("max_retries")
    if not wanted.retries and isinstance(retries, int) and retries > client.no_retries:
        update["max_retries"] = client.no_retries
    if wanted.place and (limiter := getattr(setup.model, "rate_limiter", None)) is not None:
        update["rate_limiter"] = Yielding(limiter, wanted.place)
    return client.prepare(uncached(setup.updated(**update)), wanted)
