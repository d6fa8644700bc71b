"""Finding spikes, and bridging them.

Blocks are the rows of a C-ordered array, and samples are addressed by flat index, so that the
work after the first look at the data grows with the number of outliers alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from turbxr.kernels import Floats, Ints, Mask
from turbxr.kernels.moments import dot

#: The window of Vickers and Mahrt moves by this many samples, and judges as many at its centre.
CELL = 100
MAX_PASSES = 10
#: Standard deviations by which each pass is wider than the one before.
WIDENING = 0.1
#: The median absolute deviation of a Gaussian, in standard deviations.
GAUSSIAN_MAD = 0.6745


class Despiked(NamedTuple):
    """Blocks with their spikes bridged."""

    values: Floats
    #: The number of spikes in each block; a run of outliers is one spike.
    spikes: Ints
    #: Block and sample of every value that was replaced.
    replaced: tuple[Ints, Ints]


class _Runs(NamedTuple):
    """Outliers grouped into runs. A gap between two outliers does not part them."""

    samples: Ints
    #: For each outlier, the number of its run.
    run: Ints
    #: For each run: its size, and the nearest valid sample on each side, or -1 in none.
    length: Ints
    before: Ints
    after: Ints

    @classmethod
    def of(cls, index: Ints, gaps: Ints, width: int) -> "_Runs":
        rank, block = index - np.searchsorted(gaps, index), index // width
        starts = np.ones(index.size, bool)
        starts[1:] = (rank[1:] - rank[:-1] != 1) | (block[1:] != block[:-1])
        run = np.cumsum(starts) - 1
        length = np.bincount(run)
        beside = np.stack([rank[starts] - 1, rank[starts] + length])
        beside += np.searchsorted(gaps - np.arange(gaps.size), beside, "right")
        beside[beside // width != block[starts]] = -1
        return cls(index, run, length, beside[0], beside[1])

    def bridge(self, flat: Floats, chosen: Mask) -> Ints:
        """Draw a line across the chosen runs, level at a block's end; return the samples set."""
        inside = chosen[self.run]
        index, run = self.samples[inside], self.run[inside]
        before, after = self.before[run], self.after[run]
        before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
        share = (index - before) / np.maximum(after - before, 1)
        flat[index] = flat[before] + share * (flat[after] - flat[before])
        return index


def _summarise(cells: Floats) -> Floats:
    """Return count, sum, sum of squares, lowest and highest valid value of each row."""
    total = np.einsum("ij->i", cells)
    edges = np.arange(0, cells.size, CELL)
    extremes = (pick.reduceat(cells.ravel(), edges) for pick in (np.minimum, np.maximum))
    summary = np.stack([np.full(total.shape, CELL), total, dot(cells, cells), *extremes])
    gappy = np.flatnonzero(~np.isfinite(total))
    if gappy.size:
        part = cells[gappy]
        valid = np.isfinite(part)
        filled, blank = np.where(valid, part, 0.0), np.where(valid, part, np.nan)
        sums = valid.sum(axis=-1), filled.sum(axis=-1), dot(filled, filled)
        summary[:, gappy] = *sums, np.fmin.reduce(blank, axis=-1), np.fmax.reduce(blank, axis=-1)
    return summary


def _bounds(sums: Floats, span: int, threshold: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest plausible value in each window of ``span`` cells."""
    # A running sum would carry the rounding error of one wild value into all later windows.
    n, total, squares = np.einsum("...i->...", sliding_window_view(sums, span, axis=-1))
    mean = total / n
    # These sums are not centred; the floor lies above their rounding error.
    variance = np.maximum(squares / n - mean * mean, 1e-14 * mean * mean) * n / (n - 1)
    reach = threshold[:, None] * np.sqrt(variance)
    return mean - reach, mean + reach


def _stands_alone(flat: Floats, index: Ints, reach: Floats, width: int) -> Mask:
    """Return which samples lie more than ``reach`` above both neighbours, or below both."""
    rises = flat[index] - flat.take([index - 1, index + 1], mode="clip")
    inside = (index % width > 0) & (index % width < width - 1)
    return np.asarray(inside & ((rises > reach).all(axis=0) | (rises < -reach).all(axis=0)))


def vickers_mahrt(x: Floats, threshold: Floats, window: int, max_run: int) -> Despiked:
    """Bridge short runs of values far from the mean of a moving window.

    Parameters
    ----------
    x : ndarray
        Shape ``(blocks, samples)``.
    threshold : ndarray
        Standard deviations, one for each block.
    window, max_run : int
        In samples. The window is rounded to whole cells.
    """
    blocks, size = x.shape
    per_block = -(-size // CELL)
    width, span = per_block * CELL, min(max(round(window / CELL), 1), per_block)
    values = np.empty((blocks, width))
    values[:, :size], values[:, size:] = x, np.nan
    flat, cells = values.reshape(-1), values.reshape(-1, CELL)
    summary = _summarise(cells)
    by_block = summary.reshape(-1, blocks, per_block)
    gaps = (
        np.flatnonzero(~np.isfinite(flat)) if (summary[0] < CELL).any() else np.empty(0, np.int64)
    )
    # The windows that judge the two halves of each cell; the end windows cover the ends.
    judges = np.clip((np.arange(2 * per_block) - span + 1) // 2, 0, per_block - span).reshape(-1, 2)

    count, replaced = np.zeros(blocks, np.int64), np.empty(0, np.int64)
    active = np.arange(blocks)
    for done in range(MAX_PASSES):
        now = by_block[:, active]
        low, high = (
            b[:, judges] for b in _bounds(now[:3], span, threshold[active] + done * WIDENING)
        )
        suspect = now[3] < np.fmax(low[..., 0], low[..., 1])
        suspect |= now[4] > np.fmin(high[..., 0], high[..., 1])
        row, cell = np.nonzero(suspect)
        number = active[row] * per_block + cell
        halves = cells[number].reshape(-1, 2, CELL // 2)
        beyond = (halves < low[row, cell, :, None]) | (halves > high[row, cell, :, None])
        which, offset = np.divmod(np.flatnonzero(beyond & np.isfinite(halves)), CELL)
        if not which.size:
            break
        runs = _Runs.of(number[which] * CELL + offset, gaps, width)
        in_long_run = runs.length[runs.run] > max_run
        if in_long_run.any():  # such a run is real, but a spike can ride on it
            reach = (high - low)[row[which], cell[which], offset // (CELL // 2)] / 2
            kept = ~in_long_run | _stands_alone(flat, runs.samples, reach, width)
            if not kept.any():
                break
            runs = _Runs.of(runs.samples[kept], gaps, width)
        short = (runs.length <= max_run) & (np.maximum(runs.before, runs.after) >= 0)
        # A bridge that is still an outlier is redrawn, but is no new spike.
        last = runs.samples[np.cumsum(runs.length) - 1][short]
        fresh = np.bincount(last[~np.isin(last, replaced)] // width, minlength=blocks)
        index = runs.bridge(flat, short)
        replaced = np.union1d(replaced, index)
        count += fresh
        active = np.flatnonzero(fresh)
        if not active.size:
            break
        touched = np.unique(index // CELL)
        summary[:, touched] = _summarise(cells[touched])
    return Despiked(values[:, :size], count, np.divmod(replaced, width))


def _median_and_deviation(block: Floats) -> tuple[float, float]:
    valid = block[np.isfinite(block)]
    if not valid.size:
        return np.nan, np.nan
    median = np.median(valid, overwrite_input=True)
    return float(median), float(np.median(np.abs(valid - median), overwrite_input=True))


def median_deviation(x: Floats, threshold: Floats, max_run: int) -> Despiked:
    """Remove all values far from their block's median: bridge short runs and blank long ones."""
    values = x.copy()
    median, deviation = np.array([_median_and_deviation(block) for block in x]).T
    # With over half of the values equal, every other value would count as a spike.
    reach = np.where(deviation > 0, threshold * deviation / GAUSSIAN_MAD, np.inf)
    valid = np.isfinite(x)
    index = np.flatnonzero(valid & (np.abs(x - median[:, None]) > reach[:, None]))
    width = x.shape[-1]
    runs = _Runs.of(index, np.flatnonzero(~valid), width)
    flat = values.reshape(-1)
    flat[index] = np.nan
    runs.bridge(flat, (runs.length <= max_run) & (np.maximum(runs.before, runs.after) >= 0))
    count = np.bincount(index[np.cumsum(runs.length) - 1] // width, minlength=len(x))
    return Despiked(values, count, np.divmod(index, width))
