"""Opening files: what is in each, and which station it belongs to."""

import itertools
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from turbxr.errors import InputError
from turbxr.io import formats
from turbxr.io.columns import choose_sonics
from turbxr.io.formats import archive, stored
from turbxr.io.options import DateOrder, StationOptions
from turbxr.io.paths import is_url, is_zarr
from turbxr.io.pieces import Piece, convert
from turbxr.io.reader import Extent, Part, Reader, Rows, Sonic
from turbxr.io.source import sources
from turbxr.io.survey import survey
from turbxr.io.text.stamps import AmbiguousDateError

log = logging.getLogger("turbxr")


@dataclass
class Holding:
    """One sonic's data in one file."""

    reader: Reader
    sonic: Sonic
    pieces: list[Piece]
    #: Its first values, which tell a copy of a file from another station's.
    opening: bytes


@dataclass
class Inventory:
    """Opens files for one Dataset, and remembers those that had to be skipped."""

    strict: bool = False
    #: Why each skipped file was skipped.
    skipped: dict[str, str] = field(default_factory=dict)
    #: Called after each file.
    progress: Callable[[], None] | None = None
    # Stations of a catalog may share files, whose stamps are then surveyed once.
    _extents: dict[tuple[Reader, Part], Extent | None] = field(default_factory=dict)

    def skip(self, file: str, error: InputError) -> None:
        """Leave a file out and say so, or raise in strict mode."""
        if self.strict:
            raise error
        self.skipped[file] = str(error).removeprefix(file).lstrip(":, ")
        log.warning("Skipped %s", error, extra={"in_summary": True})

    def _surveyed(
        self, reader: Reader, wanted: list[int]
    ) -> tuple[dict[Part, Extent | None], Rows | None]:
        """Return each part's extent, and the first rows unless an earlier station saw them."""
        extents, sample = {}, None
        for part in reader.parts():
            if (reader, part) not in self._extents:
                self._extents[reader, part], rows = survey(reader, part, wanted)
                sample = sample if sample and sample.time.size else rows
            extents[part] = self._extents[reader, part]
        return extents, sample

    def _holdings(self, reader: Reader, options: StationOptions) -> list[Holding]:
        try:
            sonics = choose_sonics(reader.columns, reader.sonics, options)
        except InputError as error:
            raise reader.source.error(str(error)) from None
        wanted = sorted({channel.column for sonic in sonics for channel in sonic.channels})
        extents: dict[Part, Extent | None]
        sample: Rows | None
        if reader.clock == "none":
            rate = options.rate or reader.rate
            if reader.anchor is None or rate is None:
                raise reader.source.error(
                    "it has no time column; name one, as in columns={'time': 0}, or give "
                    "time_from_name (such as '%Y%m%d_%H%M') and rate"
                )
            extents = dict.fromkeys(reader.parts(), Extent(0, 0, rate, 0, True))
            ends = reader.ends(reader.parts()[0], wanted)
            sample = ends.head if ends else reader.read(reader.parts()[0], wanted)
        else:
            extents, sample = self._surveyed(reader, wanted)
        found = {part: extent for part, extent in extents.items() if extent}
        if not found:
            where = f" (see {sample.first_rejected})" if sample and sample.first_rejected else ""
            raise reader.source.error(f"it has no sound row{where}; leave it out, or check columns")
        holdings = []
        for sonic in sonics:
            pieces = [
                Piece(reader, part, sonic.channels, **vars(extent), missing=tuple(options.missing))
                for part, extent in found.items()
            ]
            opening = convert(sample, pieces[0])["u"][:10].tobytes() if sample else b""
            holdings.append(Holding(reader, sonic, pieces, opening))
        return holdings

    def _open(
        self, path: str, options: StationOptions
    ) -> tuple[list[Holding], dict[str, InputError]]:
        holdings, errors = [], {}
        try:
            if (is_url(path) or Path(path).is_dir()) and is_zarr(path):
                open_store = archive.open_archive if archive.is_archive(path) else stored.open_zarr
                return [h for r in open_store(path) for h in self._holdings(r, options)], {}
            members = sources(path)
        except InputError as error:
            return [], {path: error}
        for source, head in members:
            try:
                readers = formats.open_file(source, head, options)
                holdings += [h for reader in readers for h in self._holdings(reader, options)]
            except InputError as error:
                errors[str(source)] = error
        return holdings, errors

    def open(self, paths: Sequence[str], options: StationOptions) -> list[Holding]:
        """Return what the files hold. If none can be read, the first one's error is raised."""
        opened = {}
        for path in paths:
            opened[path] = self._open(path, options)
            if self.progress:
                self.progress()
        doubtful = [
            path
            for path, (_, errors) in opened.items()
            if any(isinstance(error, AmbiguousDateError) for error in errors.values())
        ]
        if doubtful and (
            order := _shown_date_order([h for found, _ in opened.values() for h in found])
        ):
            settled = options.model_copy(update={"date_order": order})
            opened |= {path: self._open(path, settled) for path in doubtful}
        holdings = [holding for found, _ in opened.values() for holding in found]
        errors = {file: error for _, some in opened.values() for file, error in some.items()}
        for error in errors.values():
            # A doubt about the date is the settings' fault, not the file's.
            if isinstance(error, AmbiguousDateError):
                raise error
        if not holdings:
            telling = [e for e in errors.values() if "leave it out" not in str(e)]
            raise (telling or list(errors.values()))[0]
        for file, error in errors.items():
            self.skip(file, error)
        return holdings


def _shown_date_order(holdings: Sequence[Holding]) -> DateOrder | None:
    """Return the order of day and month, if the files that show one agree."""
    orders: set[DateOrder] = set()
    for holding in holdings:
        stamps = getattr(holding.reader, "stamps", None)
        if stamps and stamps.order != "ymd" and not stamps.either_order:
            orders.add(stamps.order)
    return orders.pop() if len(orders) == 1 else None


def _name_stem(holding: Holding) -> str:
    """Return a file's name without its date and ending."""
    name = holding.reader.source.name.partition(".")[0]
    return re.sub(r"(\d{4}|(?<![^\W_])\d)[\d_\-T ]*", "", name).strip("_- ")


def _folder(holding: Holding) -> str:
    return PurePath(holding.reader.source.path).parent.name


def _side_by_side(groups: dict[str, list[Holding]]) -> bool:
    """Return whether groups of files cover much the same time, and are not copies."""
    spans = []
    for holdings in groups.values():
        times = [
            h.reader.anchor[0] for h in holdings if h.reader.clock == "none" and h.reader.anchor
        ]
        times += [
            t
            for h in holdings
            if h.reader.clock != "none"
            for p in h.pieces
            for t in (p.first, p.last)
        ]
        spans.append((min(times), max(times), {holding.opening for holding in holdings}))
    spans.sort(key=lambda span: span[:2])
    return any(
        min(a[1], b[1]) - b[0] >= 0.9 * min(a[1] - a[0], b[1] - b[0]) and not a[2] & b[2]
        for a, b in itertools.pairwise(spans)
    )


def _by_place(holdings: list[Holding]) -> dict[str, list[Holding]]:
    """Split files that name no station, where their names or folders show several at one time."""
    for place in (_name_stem, _folder):
        groups: dict[str, list[Holding]] = {}
        for holding in holdings:
            groups.setdefault(place(holding), []).append(holding)
        if "" not in groups and _side_by_side(groups):
            log.warning(
                "The files of %s cover the same time, so each is a station; "
                "give station to join them.",
                ", ".join(groups),
            )
            return groups
    return {"": holdings}


def group_by_station(holdings: Sequence[Holding], name: str | None) -> dict[str, list[Holding]]:
    """Sort holdings into stations by logger and label, or as one given name says."""
    per_file: dict[str, set[str]] = {}
    for holding in holdings:
        per_file.setdefault(str(holding.reader.source), set()).add(holding.sonic.label)
    several = any(len(own) > 1 for own in per_file.values())
    if name is not None and not several:
        return {name: list(holdings)}
    by_logger: dict[str, list[Holding]] = {}
    for holding in holdings:
        by_logger.setdefault(holding.reader.logger, []).append(holding)
    if "" in by_logger and len(by_logger) == 2:
        nameless = by_logger[""]
        # A file that has lost its first line belongs with its neighbours of the same format.
        if {h.reader.format for h in nameless} == {h.reader.format for h in holdings}:
            by_logger = {max(by_logger): list(holdings)}
    if "" in by_logger:
        places = _by_place(by_logger.pop(""))
        by_logger |= places
    stations: dict[str, list[Holding]] = {}
    for logger, own in by_logger.items():
        labelled = several or len({holding.sonic.label for holding in own}) > 1
        for holding in own:
            label = holding.sonic.label if labelled else ""
            prefix = logger if len(by_logger) > 1 or not label else ""
            stations.setdefault("_".join(filter(None, [prefix, label])) or "sonic", []).append(
                holding
            )
    if name is not None and name not in stations:
        raise holdings[0].reader.source.error(
            f"it holds several sonics, and none is {name!r}; name one of {', '.join(stations)}, or "
            f"pick its u, v and w in columns"
        )
    return stations if name is None else {name: stations[name]}
