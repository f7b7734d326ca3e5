"""No source file but those of `semvol_guard.private` uses another package's private name."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import semvol_guard

ROOT = Path(semvol_guard.__file__).parent
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(ROOT.rglob("*.py"))
    if path.parent.name != "private"
}
# Those that handle objects of frameworks and SDKs. Elsewhere a text with an underscore is data.
HANDLING = ("langchain/", "llamaindex/", "providers/", "core/", "local/", "tracing", "testing")
NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}
# What LangChain's documentation tells the author of a model to define.
HOOKS = {"_generate", "_agenerate", "_stream", "_astream", "_llm_type", "_identifying_params"}
HOOKS |= {"_get_ls_params"}


def is_private(name):
    return bool(re.fullmatch(r"_\w+", name)) and not name.endswith("__") and "semvol" not in name


def is_self(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def defined_in(tree):
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and is_self(node.value):
                names.add(node.attr)
    return names


OURS = set().union(*map(defined_in, SOURCES.values()))
MODULES = {part for path in SOURCES for part in path.removesuffix(".py").split("/")}


def foreign_names(tree, *, texts=True):
    """The private names that it uses. Another object's counts unless the same file defines it."""
    own = defined_in(tree) | NAMED_TUPLES
    parts = {each for n in ast.walk(tree) if isinstance(n, ast.JoinedStr) for each in n.values}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            used = {node.attr} - own - (OURS if is_self(node.value) else set())
        elif isinstance(node, ast.Import | ast.ImportFrom):
            paths = [f"{getattr(node, 'module', '')}.{each.name}" for each in node.names]
            used = {word for each in paths if "semvol" not in each for word in each.split(".")}
        elif isinstance(node, ast.keyword):
            used = {node.arg or ""} - own
        elif texts and isinstance(node, ast.Constant) and node not in parts:
            used = set(str(node.value).split(".")) - own - MODULES
        else:
            continue
        yield from filter(is_private, used)


def test_no_other_file_uses_one():
    found = {
        path: names
        for path, tree in SOURCES.items()
        if (names := set(foreign_names(tree, texts=path.startswith(HANDLING))))
    }
    assert found == {}


@pytest.mark.parametrize(
    "code",
    [
        "model._hidden()",
        "self.inner._hidden",
        "self._hidden",
        "model._hidden = 1",
        "getattr(model, '_hidden', None)",
        "values_at(model, 'client._hidden.headers')",
        "vars(model).update(_hidden=1)",
        "from package._hidden import Public",
        "from package import _hidden",
        "import package._hidden",
    ],
)
def test_the_scan_finds_each_way_of_using_one(code):
    assert list(foreign_names(ast.parse(code))) == ["_hidden"]


def test_no_other_file_overrides_one():
    overridden = set()
    for path in (each for each in SOURCES if each.startswith(HANDLING)):
        module = importlib.import_module(f"semvol_guard.{path[:-3].replace('/', '.')}")
        for node in SOURCES[path].body:
            if isinstance(node, ast.ClassDef) and (cls := vars(module).get(node.name)):
                bases = [each for each in cls.__mro__ if not each.__module__.startswith("semvol")]
                names = set(filter(is_private, defined_in(node)))
                overridden |= {name for name in names if any(name in vars(b) for b in bases)}
    assert "_generate" in overridden
    assert overridden <= HOOKS
