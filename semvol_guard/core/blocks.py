"""Reads the content blocks of any provider or framework. Blocks may be mappings or objects."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from semvol_guard.core.attachments import file_text, image_address
from semvol_guard.core.messages import ToolCall

_TEXT = ("text", "input_text", "output_text", "guard_content", "citations_content")
_IMAGES = ("image", "image_url", "input_image")
_FILES = ("document", "file", "input_file", "text-plain", "media", "inline_data")
_CALLS = ("tool_use", "tool_call", "invalid_tool_call", "function_call", "custom_tool_call")
_RESULTS = ("tool_result", "function_call_output", "custom_tool_call_output")
_REASONING = ("thinking", "redacted_thinking", "reasoning", "reasoning_content")
_SERVER_CALLS = ("server_tool_use", "server_tool_call", "mcp_tool_use", "executable_code")
_NO_CONTENT = ("cache", "cache_point", "refusal", "mcp_list_tools", "input_json_delta")
# What a provider's own tool gave, or a passage with its source.
_RECORD = re.compile(r"\w+_(result|call|output|response)|citable|citation|compaction")
_KNOWN = {*_TEXT, *_IMAGES, *_FILES, *_CALLS, *_REASONING, *_NO_CONTENT, "json", "audio", "video"}
_BODIES = ("text", "content", "cited_content", "results", "output", "outputs", "response")
_NAMES = ("title", "name", "filename", "context")
_PLUMBING = re.compile(
    r"(block_)?type|index|status|extras|citations|cache_control|score|(tool_\w+_|call_)?id"
    r"|is_error|queries|additional_location_info"
)
_BESIDE_THE_KIND = ("index", "thought", "thought_signature", "qualifiers", "cache_control")
_WORD_BREAK = re.compile("(?<=[a-z])(?=[A-Z])")


@dataclass
class Content:
    """What some blocks hold.

    Attributes:
        texts: The plain text of each block.
        documents: The text of each file, search result and tool result, with its title and source.
        media: What cannot be read as text: an image's address, or else an empty text.
        calls: The tools that the application is asked to run.
    """

    texts: list[str] = field(default_factory=list)
    documents: list[str] = field(default_factory=list)
    media: list[str] = field(default_factory=list)
    calls: list[ToolCall] = field(default_factory=list)


def read_blocks(content: Any, *, of_tool: bool = False) -> Content:
    """Read a text, a block or a list of them. With `of_tool`, other data is read as JSON."""
    found = Content()
    if of_tool and isinstance(content, Mapping) and _opened(content)[0] not in _KNOWN:
        content = {"json": content}
    for block in content if isinstance(content, list | tuple) else [content]:
        if isinstance(block, str):
            found.texts.append(block)
        elif block is not None:
            try:
                _read(block, found, of_tool)
            except Exception:  # an unreadable block must not fail the application's call
                found.media.append("")
    found.documents = list(filter(None, found.documents))
    return found


def is_reasoning(block: Any) -> bool:
    """Whether the block holds a model's thoughts."""
    return _opened(block)[0] in _REASONING


def is_tool_result(block: Any) -> bool:
    """Whether the block holds what one of the application's tools returned."""
    return _opened(block)[0] in (*_RESULTS, "function_response")


def error_note(fields: Mapping[str, Any]) -> list[str]:
    """A line saying that the tool failed, if its result is marked so. Its text may not say."""
    failed = fields.get("is_error") is True or fields.get("status") in ("error", "failed")
    return ["[The tool failed.]"] * failed


def fields_of(thing: Any) -> dict[str, Any]:
    """The entries of a mapping or the attributes of an object that are set, in snake case."""
    given = thing if isinstance(thing, Mapping) else getattr(thing, "__dict__", {})
    return {_snake(name): value for name, value in given.items() if value is not None}


def _read(block: Any, found: Content, of_tool: bool) -> None:
    kind, fields = _opened(block)
    # No provider returns all that its model read on the web.
    searches = "web_search" in kind or (kind in _SERVER_CALLS and _searches_web(fields))
    if searches:
        found.media.append("")
    if kind in _REASONING or kind in _NO_CONTENT or kind in _SERVER_CALLS or fields.get("thought"):
        return
    if kind in _TEXT and "image" not in fields:
        inner = read_blocks(fields.get("text", fields.get("content")))
        found.texts += inner.texts
        found.documents += _quoted_pages(fields)
    elif kind in _IMAGES:
        found.media.append(image_address(fields))
    elif kind in _FILES:
        _read_file(fields, found)
    elif kind in _CALLS:
        found.calls.append(tool_call(fields))
    elif kind in _RESULTS:
        inner = read_blocks(fields.get("content", fields.get("output")), of_tool=True)
        found.documents += *inner.documents, "\n".join([*error_note(fields), *inner.texts])
        found.media += inner.media
    elif _RECORD.fullmatch(kind):
        _read_record(fields, found)
        if not searches and fields.keys().isdisjoint((*_BODIES, "stdout")):
            found.media.append("")  # the provider kept the results
    elif kind == "json" or (of_tool and kind not in _KNOWN and _is_data(block)):
        found.documents.append(_as_json(fields_of(block).get("json") if kind == "json" else block))
    else:
        found.media.append("")


def tool_call(call: Any) -> ToolCall:
    """Read a tool call in any provider's or framework's layout."""
    fields = fields_of(call)
    fields |= fields_of(fields.get("function") or fields.get("custom"))
    given = (fields.get(name) for name in ("args", "arguments", "input", "tool_kwargs"))
    arguments: Any = next(filter(None, (*given, fields.get("partial_json"))), {})
    return ToolCall.of(fields.get("name") or fields.get("tool_name") or "", arguments)


def _opened(block: Any) -> tuple[str, dict[str, Any]]:
    """A block's kind and fields. Bedrock and Gemini name the kind by a key, and others nest too."""
    fields = fields_of(block)
    kind = fields.get("type") or fields.get("block_type")
    if kind == "non_standard":
        return _opened(fields.get("value"))
    if not isinstance(kind, str):
        names = [name for name in fields if name not in _BESIDE_THE_KIND]
        kind = names[0] if len(names) == 1 else ""
    kind = _snake(kind)
    if kind != "text" and isinstance(fields.get(kind), Mapping):
        fields |= fields_of(fields.pop(kind))
    return kind, fields


def _read_file(fields: dict[str, Any], found: Content) -> None:
    fields = fields_of(fields.get("extras")) | fields | fields_of(fields.get("source"))
    inner = read_blocks(fields.get("text") or fields.get("content") or file_text(fields))
    found.media += inner.media
    if inner.texts:
        names = [f"{name}: {fields[name]}" for name in _NAMES if fields.get(name)]
        found.documents.append("\n".join([*names, *inner.texts]))
    elif not inner.media:
        found.media.append(image_address(fields) if _is_image(fields) else "")


def _read_record(fields: dict[str, Any], found: Content) -> None:
    """Add a provider's tool result to `found`: a line for each field, and then its content."""
    lines, inner = error_note(fields), Content()
    for name, value in fields.items():
        if name.startswith("encrypted"):
            found.media.append("")
        elif name in _BODIES:
            for item in value if isinstance(value, list) else [value]:
                _read_result(item, inner)
        elif not _PLUMBING.fullmatch(name) and value not in ("", [], {}):
            lines.append(f"{name}: {value if isinstance(value, str) else _as_json(value)}")
    found.documents += "\n".join([*lines, *inner.texts]), *inner.documents
    found.media += inner.media


def _read_result(item: Any, found: Content) -> None:
    if isinstance(item, str):
        found.texts.append(item)
    elif (opened := _opened(item))[0] in _KNOWN:
        _read(item, found, of_tool=True)
    elif fields_of(item):
        _read_record(opened[1] if "type" in opened[1] else fields_of(item), found)
    else:
        found.texts.append(_as_json(item))


def _quoted_pages(fields: dict[str, Any]) -> Iterator[str]:
    """The quotes of web pages in a text's citations. No more of those pages can be read."""
    for key in ("citations", "annotations"):
        for cited in map(fields_of, fields[key] if isinstance(fields.get(key), list) else ()):
            if cited.get("url") and cited.get("cited_text") and not _quotes_the_reply(cited):
                yield f"url: {cited['url']}\n{cited['cited_text']}"


def _quotes_the_reply(citation: dict[str, Any]) -> bool:
    """Whether a citation quotes a span of the reply, as Gemini's do, and not the page."""
    return "end_index" in citation


def _searches_web(fields: dict[str, Any]) -> bool:
    return any(word in str(fields.get("name")) for word in ("web_search", "google_search"))


def _is_image(fields: dict[str, Any]) -> bool:
    return str(fields.get("mime_type")).startswith("image/")


def _is_data(block: Any) -> bool:
    """Whether it is a tool's own JSON, and not a block of a kind that is not known."""
    if isinstance(block, Mapping):
        return "type" not in block and not any(isinstance(v, bytes) for v in block.values())
    return isinstance(block, int | float | list)


def _as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda each: fields_of(each) or str(each))


def _snake(name: object) -> str:
    return _WORD_BREAK.sub("_", str(name)).lower()
