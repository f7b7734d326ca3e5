"""The real provider clients, pointed at a loopback server."""

import functools

from langchain_anthropic import ChatAnthropic
from langchain_ollama import ChatOllama, OllamaLLM
from langchain_openai import AzureChatOpenAI, ChatOpenAI, OpenAI

MINI = "gpt-5.4-mini"
CLAUDE = "anthropic.claude-sonnet-4-20250514-v1:0"
_AWS = {"region_name": "us-east-1", "aws_access_key_id": "none", "aws_secret_access_key": "none"}


def openai(server, model=MINI, **settings):
    settings = _unreasoning(model, settings)
    return ChatOpenAI(model=model, base_url=server.openai_url, api_key="none", **settings)


def responses(server, model=MINI, **settings):
    return openai(server, model, use_responses_api=True, **settings)


def blocks_v1(server, model=MINI, **settings):
    return responses(server, model, output_version="v1", **settings)


def anthropic(server, model="claude-haiku-4-5", **settings):
    settings = {"max_tokens": 2048, **settings}
    return ChatAnthropic(model=model, base_url=server.url, api_key="none", **settings)


def thinking(server, model="claude-haiku-4-5", **settings):
    return anthropic(server, model, thinking={"type": "enabled", "budget_tokens": 1024}, **settings)


def ollama(server, model="llama3.2", **settings):
    return ChatOllama(model=model, base_url=server.url, **settings)


def completions(server, model="gpt-3.5-turbo-instruct", **settings):
    return OpenAI(model=model, base_url=server.openai_url, api_key="none", **settings)


def ollama_completions(server, model="llama3.2", **settings):
    return OllamaLLM(model=model, base_url=server.url, **settings)


def openai_like(server, model="served-model", **settings):
    from llama_index.llms.openai_like import OpenAILike

    settings = {"is_chat_model": True, "is_function_calling_model": True, **settings}
    return OpenAILike(model=model, api_base=server.openai_url, api_key="none", **settings)


def llama_responses(server, model="gpt-4o", **settings):
    """An older model, since this client sends no temperature of 0 to any from GPT-5 on."""
    from llama_index.llms.openai import OpenAIResponses

    settings = {"api_key": "none", "context_window": 9000, **settings}
    return OpenAIResponses(model, api_base=server.openai_url, **settings)


def azure(server, model=MINI, **settings):
    where = {"azure_endpoint": server.url, "azure_deployment": model, "api_version": "2024-10-21"}
    return AzureChatOpenAI(model=model, api_key="none", **where, **_unreasoning(model, settings))


def gemini(server, model="gemini-small", **settings):
    from langchain_google_genai import ChatGoogleGenerativeAI

    return ChatGoogleGenerativeAI(model=model, base_url=server.url, api_key="none", **settings)


def interactions(server, model="gemini-small", **settings):
    return gemini(server, model, use_interactions_api=True, **settings)


def converse(server, model="small", **settings):
    from langchain_aws import ChatBedrockConverse

    where = {"endpoint_url": server.url, "provider": "anthropic", "base_model": CLAUDE}
    return ChatBedrockConverse(model=model, **_aws_clients(server), **_AWS, **where | settings)


def bedrock(server, model="small", **settings):
    from langchain_aws import ChatBedrock

    where = {"endpoint_url": server.url, "provider": "anthropic", "base_model": CLAUDE}
    return ChatBedrock(model=model, **where, **_aws_clients(server), **_AWS, **settings)


def litellm(server, model="small", **settings):
    from langchain_litellm import ChatLiteLLM

    where = {"api_base": server.openai_url, "api_key": "none"}
    return ChatLiteLLM(model=f"openai/{model}", **where, **settings)


def litellm_router(server, model="small", deployment=(), **settings):
    from langchain_litellm import ChatLiteLLMRouter
    from litellm import Router

    where = {"model": f"openai/{model}", "api_base": server.openai_url, "api_key": "none"}
    router = Router(
        [{"model_name": model, "litellm_params": where | dict(deployment)}], num_retries=3
    )
    return ChatLiteLLMRouter(router=router, model_name=model, **settings)


def llama_gemini(server, model="gemini-small", **settings):
    from llama_index.llms.google_genai import GoogleGenAI

    # Given both sizes, it does not ask the server for them.
    settings = {"max_tokens": 2048, "context_window": 100_000, **settings}
    http = {"base_url": server.url, **settings.pop("http_options", {})}
    return GoogleGenAI(model, api_key="none", http_options=http, **settings)


def gemini_config(**settings):
    from google.genai.types import GenerateContentConfig

    return GenerateContentConfig(**settings)


def llama_converse(server, model="small", **settings):
    from llama_index.llms.bedrock_converse import BedrockConverse

    client = _aws_clients(server)["client"]
    where = {"endpoint_url": server.url, "client": client, "botocore_session": _aws()._session}
    return BedrockConverse(
        CLAUDE, application_inference_profile_arn=model, **where, **_AWS, **settings
    )


def _unreasoning(model, settings):
    """Or else the client drops the temperature of 0, by which the server knows a first answer."""
    unset = model == MINI and "reasoning" not in settings
    return {"reasoning_effort": "none", **settings} if unset else settings


@functools.cache
def _aws():
    import boto3

    return boto3.Session(**_AWS)


def _aws_clients(server):
    """From one session, since a new one takes a quarter of a second to read its tables."""
    names = {"client": "bedrock-runtime", "bedrock_client": "bedrock"}
    return {field: _aws().client(name, endpoint_url=server.url) for field, name in names.items()}


CHAT = [openai, responses, anthropic, ollama]
LANGCHAIN = [*CHAT, completions, ollama_completions]
CLOUDS = [azure, gemini, converse, bedrock, litellm]
LLAMAINDEX = [openai_like, llama_gemini, llama_converse]
