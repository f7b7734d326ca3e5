"""The errors that any package may raise. Those that carry a verdict are in `core`."""

from __future__ import annotations

import importlib
from types import ModuleType


class SemvolError(Exception):
    """Base of all the library's errors."""


class ConfigurationError(SemvolError):
    """An option is misspelt or impossible, or something that it needs is missing."""


class InputError(SemvolError, ValueError):
    """A text, array or file cannot be used as given."""


class ScoringError(SemvolError):
    """Texts could not be scored, for instance because the embedder failed to load."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ConfigurationError(
            f"This needs the '{extra}' extra ({error}). In a clone of semvol-guard, run: "
            f'pip install ".[{extra}]"'
        ) from error
