"""A private name of another package, and what the guard does if a release of it drops the name."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from semvol_guard._errors import ConfigurationError

logger = logging.getLogger("semvol_guard")
_warned: dict[tuple[Name, str], object] = {}


@dataclass(frozen=True, eq=False)
class Name:
    """An attribute that another package may rename in any release.

    Attributes:
        owners: Each a package, a colon, and a pattern for its classes that have the name, or for
            `imported` its module. Objects of other classes are free to lack it.
        purpose: What the guard needs it for, in words that follow "can no longer".
        vital: Its loss is a `ConfigurationError`, and not a warning.
        since: A public field that came in the same release, for a name that older ones lack.
    """

    name: str
    owners: tuple[str, ...]
    purpose: str
    vital: bool = False
    since: str | None = None

    def of(self, holder: Any, default: Any = None) -> Any:
        """This attribute of `holder`, or the default if it has none."""
        return default if self.is_gone(holder) else getattr(holder, self.name, default)

    def imported(self, default: Any = None) -> Any:
        """This attribute of its owner's module, or the default if it is gone."""
        package, module = self.owners[0].split(":")
        with suppress(ImportError, AttributeError):
            return getattr(importlib.import_module(f"{package}.{module}"), self.name)
        self._report(package)
        return default

    def is_gone(self, holder: Any) -> bool:
        """Whether an object or class lacks a name that it should have. If so, warn or raise."""
        if not (found := _owner(self.owners, holder if isinstance(holder, type) else type(holder))):
            return False
        package, owner = found
        # The owner is asked, as a subclass may still override a method that nothing calls.
        if hasattr(owner, self.name) or self.name in getattr(holder, "__dict__", ()):
            return False
        if self.since and self.since not in getattr(owner, "model_fields", ()):
            return False
        self._report(package)
        return True

    def _report(self, package: str) -> None:
        if self.vital:
            raise ConfigurationError(_message(self, package))
        # Logged, since a filter that turns warnings into errors would cost a request its answer.
        if _warned.setdefault((self, package), first := object()) is first:  # in one thread only
            logger.warning("%s", _message(self, package))


class Names:
    """The private names of some packages."""

    def __init__(self) -> None:
        self.all: list[Name] = []

    def __call__(self, names: str, of: str, to: str, **more: Any) -> list[Name]:
        """Register `names` `of` some owners, used `to` do one thing. Spaces separate the items."""
        added = [Name(name, tuple(of.split()), to, **more) for name in names.split()]
        self.all += added
        return added

    def check(self, *holders: Any) -> None:
        """Raise for a vital name that these objects or classes have lost, and warn of others."""
        for name in sorted(self.all, key=lambda name: not name.vital):
            for holder in holders:
                name.is_gone(holder)


@functools.lru_cache(maxsize=4096)
def _owner(owners: tuple[str, ...], cls: type) -> tuple[str, type] | None:
    for package, classes in (each.split(":") for each in owners):
        for base in reversed(cls.__mro__):
            if re.fullmatch(
                rf"{package}\.(.+\.)?({classes})", f"{base.__module__}.{base.__name__}"
            ):
                return package, base
    return None


def _message(name: Name, package: str) -> str:
    project, version = re.sub("[._]", "-", package), "(version unknown)"
    with suppress(importlib.metadata.PackageNotFoundError):
        version = importlib.metadata.version(project)
    return (
        f"{project} {version} has no `{name.name}`, so the guard can no longer {name.purpose}. "
        f"Pin {project} to a release that has it, or upgrade semvol-guard."
    )
