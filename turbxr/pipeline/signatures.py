"""Checking options from a pipeline file against the function that will take them."""

import inspect
from collections.abc import Callable, Collection
from functools import cache
from typing import Any

from pydantic import create_model

from turbxr.io.options import Strict
from turbxr.pipeline.yaml_file import Location, YamlFile


@cache
def _model(function: Callable[..., Any], without: Collection[str]) -> type[Strict]:
    fields: dict[str, Any] = {
        name: (p.annotation, ... if p.default is p.empty else p.default)
        for name, p in inspect.signature(function).parameters.items()
        if name not in ("ds", "blocks", "progress", *without)
    }
    return create_model("Options", __base__=Strict, **fields)


def checked_options(
    file: YamlFile,
    at: Location,
    function: Callable[..., Any],
    given: Any,
    without: tuple[str, ...] = (),
) -> dict[str, Any]:
    """Return a function's keywords from a mapping, from its method's name, or from nothing."""
    if isinstance(given, str):
        given = {"by" if "by" in inspect.signature(function).parameters else "method": given}
    given = {} if given is None or given is True else given
    checked = file.check(_model(function, without), given, at)
    return {name: getattr(checked, name) for name in given}
