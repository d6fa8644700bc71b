"""Blocks for a record that fills no half-hour on the clock."""

import json
import logging
from dataclasses import replace

import numpy as np

from turbxr import schema
from turbxr.io.assembly import Assembly
from turbxr.io.axis import BlockAxis
from turbxr.kernels.clock import SECOND, slot_times

log = logging.getLogger("turbxr")


def fitted_to_record(assembly: Assembly, min_coverage: float) -> Assembly:
    """If every block would be dropped, start one with the record, and shorten it to fit."""
    axis = assembly.axis
    assert isinstance(axis, BlockAxis)
    if len(axis.steps) > 3 or any(station.rate.denominator > 1 for station in assembly.stations):
        return assembly
    starts, ends = [], []
    for index, station in enumerate(assembly.stations):
        for block in axis.steps:
            slots, filled = assembly.slots(index, range(block, block + 1))
            if len(filled) >= min_coverage * len(slots):
                return assembly
        if own := assembly.selected[index]:
            edges = np.array([own.start, own.stop]) - (station.closed == "right")
            start, end = slot_times(edges, station.rate).tolist()
            starts.append(start // SECOND)
            ends.append(-(-end // SECOND))
    length = max(ends) - min(starts)
    is_long = length * SECOND >= min_coverage * axis.period
    period = axis.period if is_long else length * SECOND
    offset = min(starts) * SECOND % period
    log.warning(
        "The record fills no half-hour on the clock, so its blocks start at %s and last %g min; "
        "give period and offset to choose.",
        np.datetime64(min(starts), "s"),
        round(period / SECOND / 60, 2),
    )
    settings = json.loads(assembly.attrs[schema.SETTINGS])
    settings["open"] |= {"period": f"{period // SECOND}s", "offset": f"{offset // SECOND}s"}
    return replace(
        assembly,
        axis=BlockAxis.over(assembly.stations, assembly.selected, period, offset),
        attrs=assembly.attrs | {schema.SETTINGS: json.dumps(settings)},
    )
