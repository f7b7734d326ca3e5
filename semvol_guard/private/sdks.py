"""The private names of providers' SDKs, and of Langfuse's."""

from __future__ import annotations

from semvol_guard.private.names import Names

names = Names()

LIMITING = "limit its calls' time and retries, or take them past a gateway's cache"
_STAINLESS = "A?[Ss]yncAPI(Client|Resource)"
[INNER_CLIENT] = names(
    "_client", f"openai:{_STAINLESS} anthropic:{_STAINLESS} ollama:BaseClient", LIMITING
)
[AWS_ENDPOINT] = names("_endpoint", "botocore:BaseClient", LIMITING)
AWS_NEEDS_RETRY, AWS_SEND = names("_needs_retry _send", "botocore:Endpoint", LIMITING)

_PAST_CACHES = "take its calls past a gateway's cache"
[GOOGLE_CLIENT] = names("_api_client", "google.genai:Client", _PAST_CACHES)
[GOOGLE_OPTIONS] = names("_http_options", "google.genai:BaseApiClient", _PAST_CACHES)

_TRACING = "find a LangChain run's trace in Langfuse"
[LANGFUSE_RUNS] = names("_runs", "langfuse:LangchainCallbackHandler", _TRACING)
[LANGFUSE_SPAN] = names("_otel_span", "langfuse:LangfuseObservationWrapper", _TRACING)
