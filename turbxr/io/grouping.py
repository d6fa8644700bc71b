"""Which station each file, and each sonic in it, belongs to."""

import itertools
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import PurePath

import numpy as np

from turbxr.errors import InputError
from turbxr.io.inventory import Holding
from turbxr.io.pieces import convert
from turbxr.kernels import Ints

log = logging.getLogger("turbxr")

Groups = dict[str, list[Holding]]


def _name_stem(holding: Holding) -> str:
    """Return a file's name without its date and ending."""
    name = holding.reader.source.name.partition(".")[0]
    return re.sub(r"(\d{4}|(?<![^\W_])\d)[\d_\-T ]*", "", name).strip("_- ")


def _numbered_stem(holding: Holding) -> str:
    """Return a dated file's name with its short numbers, as in mast_2 or mast_10m."""
    name = holding.reader.source.name.partition(".")[0]
    stem, dates = re.subn(r"\d{4}[\d_\-T ]*", "", name)
    return stem.strip("_- ") if dates else ""


def _folder(holding: Holding) -> str:
    return PurePath(holding.reader.source.path).parent.name


def _table(holding: Holding) -> str:
    return f"{holding.reader.logger}_{holding.reader.table}"


def _grouped(holdings: Sequence[Holding], key: Callable[[Holding], str]) -> Groups:
    groups: Groups = {}
    for holding in holdings:
        groups.setdefault(key(holding), []).append(holding)
    return groups


def _spans(holdings: Sequence[Holding]) -> Ints:
    """Return the start and end of each piece in ms; without a clock, as far as the names tell."""
    stamped = [h for h in holdings if h.reader.clock != "none"]
    spans = [(piece.first, piece.last) for holding in stamped for piece in holding.pieces]
    named = sorted(
        {h.reader.anchor[0] for h in holdings if h.reader.clock == "none" and h.reader.anchor}
    )
    length = int(np.median(np.diff(named))) if len(named) > 1 else 0
    spans += [(time, time + length) for time in named]
    return np.asarray(np.array(spans) // 10**6 + [0, 1])


def _covered(spans: Ints) -> int:
    """Return the length of the union of spans."""
    first, last = spans[np.argsort(spans[:, 0])].T
    reached = np.maximum.accumulate(np.append(first[0], last))
    return int((reached[1:] - np.maximum(first, reached[:-1])).sum())


def _repeats(later: Sequence[Holding], earlier: Sequence[Holding]) -> bool:
    """Return whether the first of some files opens with values that the others hold too."""
    if {holding.opening for holding in later} & {holding.opening for holding in earlier}:
        return True
    first = min(later, key=lambda holding: holding.pieces[0].first)
    for piece in (piece for holding in earlier for piece in holding.pieces):
        if piece.reader.clock != "none" and piece.first <= first.pieces[0].first <= piece.last:
            with suppress(InputError):
                rows = piece.reader.read(piece.part, [c.column for c in piece.channels])
                return first.opening in convert(rows, piece)["u"].tobytes()
    return False


def _are_two(a: Sequence[Holding], b: Sequence[Holding]) -> bool:
    """Return whether ``b`` covers much the same time as ``a``, and is no copy or slow table."""
    rates = [max(piece.rate or 0 for h in own for piece in h.pieces) for own in (a, b)]
    if a[0].reader.logger and min(rates) < max(rates) / 5:
        return False
    spans = _spans(a), _spans(b)
    each = [_covered(own) for own in spans]
    return sum(each) - _covered(np.concatenate(spans)) >= min(each) / 2 and not _repeats(b, a)


def _side_by_side(logger: str, holdings: list[Holding]) -> Groups:
    """Split one logger's files, or nameless ones, if they show several sonics at one time."""
    for place in (_table,) if logger else (_name_stem, _folder, _numbered_stem):
        groups = _grouped(holdings, place)
        if "" in groups or len(groups) < 2:
            continue
        in_order = sorted(groups.values(), key=lambda own: _spans(own).min())
        # A number in a name more often counts the files, so then all must lie side by side.
        enough = all if place is _numbered_stem else any
        if enough(itertools.starmap(_are_two, itertools.pairwise(in_order))):
            log.warning(
                "The files of %s cover the same time, so each is a station; "
                "give station to join them.",
                ", ".join(groups),
            )
            return groups
    return {logger: holdings}


def group_by_station(holdings: Sequence[Holding], name: str | None) -> Groups:
    """Sort holdings into stations by logger and label, or as one given name says."""
    per_file = _grouped(holdings, lambda holding: str(holding.reader.source))
    several = any(len({h.sonic.label for h in own}) > 1 for own in per_file.values())
    if name is not None and not several:
        return {name: list(holdings)}
    by_logger = _grouped(holdings, lambda holding: holding.reader.logger)
    # A file that has lost its first line belongs with its neighbours of the same format.
    formats = {holding.reader.format for holding in holdings}
    if len(by_logger) == 2 and {h.reader.format for h in by_logger.get("", [])} == formats:
        by_logger = {max(by_logger): list(holdings)}
    places: Groups = {}
    for logger in sorted(by_logger, key=lambda logger: not logger):
        own = by_logger[logger]
        has_labels = len({holding.sonic.label for holding in own}) > 1
        split = {logger: own} if logger and has_labels else _side_by_side(logger, own)
        for place, found in split.items():
            places.setdefault(place, []).extend(found)
    stations: Groups = {}
    for place, own in places.items():
        labelled = several or len({holding.sonic.label for holding in own}) > 1
        for holding in own:
            label = holding.sonic.label if labelled else ""
            prefix = place if len(places) > 1 or not label else ""
            key = "_".join(filter(None, [prefix, label])) or "sonic"
            stations.setdefault(key, []).append(holding)
    if name is not None and name not in stations:
        raise holdings[0].reader.source.error(
            f"it holds several sonics, and none is {name!r}; name one of {', '.join(stations)}, or "
            f"pick its u, v and w in columns"
        )
    return stations if name is None else {name: stations[name]}
