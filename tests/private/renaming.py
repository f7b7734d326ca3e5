"""Renames a name throughout loaded packages, as a new release of them would."""

import functools
import gc
import sys
from types import CodeType, FunctionType


def rename(monkeypatch, packages, old):
    """In the code, classes and modules whose module name begins with one of `packages`."""
    new = f"{old}_v2"
    modules = {name: each for name, each in [*sys.modules.items()] if name.startswith(packages)}
    if not modules.keys() <= _loaded()[0]:
        _loaded.cache_clear()
    _, functions, classes = _loaded()
    for function in _within(functions, packages):
        if old in _words_of(function.__code__):
            monkeypatch.setattr(function, "__code__", _rewritten(function.__code__, old, new))
    for holder in (*_within(classes, packages), *modules.values()):
        own = vars(holder)
        if old in own:
            value = own[old]
            if isinstance(value, functools.cached_property):
                monkeypatch.setattr(value, "attrname", new)
            monkeypatch.setattr(holder, new, value, raising=False)
            monkeypatch.delattr(holder, old)
        if old in (private := own.get("__private_attributes__", ())):
            monkeypatch.setitem(private, new, private[old])
            monkeypatch.delitem(private, old)


def _within(by_module, packages):
    return [
        each for module, some in by_module.items() if module.startswith(packages) for each in some
    ]


@functools.cache
def _loaded():
    functions, classes = {}, {}
    for each in gc.get_objects():
        if type(each) is FunctionType:
            functions.setdefault(str(each.__globals__.get("__name__")), []).append(each)
        elif issubclass(type(each), type):
            classes.setdefault(str(vars(each).get("__module__")), []).append(each)
    return set(sys.modules), functions, classes


@functools.cache
def _words_of(code):
    return _words(code)


def _words(part):
    if isinstance(part, CodeType):
        return {*part.co_names, *_words(part.co_consts)}
    if type(part) is tuple:
        return set().union(*map(_words, part))
    return {part} if type(part) is str else set()


def _rewritten(code, old, new):
    def changed(each):
        if isinstance(each, CodeType):
            return _rewritten(each, old, new)
        if type(each) is tuple and old.startswith("_"):  # or else it names a call's arguments
            return tuple(map(changed, each))
        return new if type(each) is str and each == old else each

    return code.replace(
        co_names=tuple(map(changed, code.co_names)), co_consts=tuple(map(changed, code.co_consts))
    )
