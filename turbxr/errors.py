"""The errors that turbxr raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, a setting or an argument cannot be used. The message gives cause and remedy."""


class ConvergenceError(RuntimeError):
    """A model found no solution. The message gives the residual and what to try."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown word: the nearest valid one, or all of them."""
    valid = list(choices)
    nearest = get_close_matches(str(word).lower(), valid, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of: {', '.join(valid)}"


def require_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Raise `InputError`, naming the argument, unless ``value`` is one of ``choices``."""
    valid = list(choices)
    if value not in valid:
        raise InputError(f"{argument}={value!r} is not known; {suggest(value, valid)}")
