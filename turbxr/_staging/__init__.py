"""Schema rows and accessor methods of topics under construction."""

import importlib
import pkgutil
from typing import Any


def _modules(suffix: str) -> list[Any]:
    names = [m.name for m in pkgutil.iter_modules(__path__) if m.name.endswith(suffix)]
    return [importlib.import_module(f"{__name__}.{name}") for name in names]


def rows(in_context: dict[str, Any]) -> dict[str, Any]:
    """Collect the rows of every ``*_rows`` module."""
    found: dict[str, Any] = {}
    for module in _modules("_rows"):
        found |= module.ROWS
        for context, more in getattr(module, "IN_CONTEXT", {}).items():
            in_context.setdefault(context, {}).update(more)
    return found


def method(name: str) -> Any:
    """Find an accessor method in the ``METHODS`` of a ``*_rows`` module."""
    for module in _modules("_rows"):
        if name in getattr(module, "METHODS", {}):
            return getattr(importlib.import_module(module.METHODS[name]), name)
    raise AttributeError(name)
