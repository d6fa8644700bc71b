"""Physical dimensions as exact powers, and linear algebra on them."""

import re
from collections.abc import Sequence
from fractions import Fraction

from turbxr.errors import InputError

#: Powers of mass, length, time, temperature, amount, current and luminous intensity.
Dimension = tuple[Fraction, ...]

_BASES = (("M", "kg"), ("L", "m"), ("T", "s"), ("K", "Θ"), ("mol",), ("A",), ("I", "cd"))
_DERIVED = {"Hz": "s-1", "N": "kg m s-2", "Pa": "N m-2", "J": "N m", "W": "J s-1"}
_FACTOR = re.compile(r"([^\W\d]+)(?:\^?\(?([+-]?\d+(?:/[1-9]\d*)?)\)?)?")


def parse(text: str, name: str) -> Dimension:
    """Read a dimension such as ``"M L-3"``, or SI units such as ``"kg m-3"`` or ``"m/s"``."""
    powers = [Fraction(0)] * len(_BASES)
    spaced = re.sub(r"/\s*(?=[^\W\d])", " /", str(text).replace("**", "^").replace("*", " "))
    words = spaced.split()
    for position, word in enumerate(words):
        if word == "1":
            continue
        factor = _FACTOR.fullmatch(word.removeprefix("/"))
        symbol = factor[1] if factor else ""
        unit = [Fraction(symbol in base) for base in _BASES]
        if symbol in _DERIVED:
            unit = list(parse(_DERIVED[symbol], name))
        # In "W/m K" nobody knows whether K divides.
        ambiguous = position > 0 and words[position - 1][0] == "/" and word[0] != "/"
        if not factor or not any(unit) or ambiguous:
            raise InputError(
                f"{name} has the dimension {text!r}, which cannot be read; write powers of M, L, T "
                f"and K, such as 'M L-3', or of SI units without prefixes, such as 'kg m-3'"
            )
        power = Fraction(factor[2] or 1) * (-1 if word[0] == "/" else 1)
        powers = [total + power * part for total, part in zip(powers, unit, strict=True)]
    return tuple(powers)


def reduce_columns(columns: Sequence[Dimension]) -> tuple[list[int], list[list[Fraction]]]:
    """Return the first independent columns, and every column's coefficients in terms of them."""
    rows = [list(row) for row in zip(*columns, strict=True)]
    pivots: list[int] = []
    for column in range(len(columns)):
        top = len(pivots)
        found = next((i for i in range(top, len(rows)) if rows[i][column]), None)
        if found is None:
            continue
        pivot = [x / rows[found][column] for x in rows[found]]
        rows[found] = rows[top]
        rows = [[x - row[column] * p for x, p in zip(row, pivot, strict=True)] for row in rows]
        rows[top] = pivot
        pivots.append(column)
    return pivots, [[row[i] for row in rows[: len(pivots)]] for i in range(len(columns))]
