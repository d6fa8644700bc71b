"""Trend removal that keeps the mean and leaves each sample at its true time."""

from functools import lru_cache

import numpy as np

from turbxr.kernels import Floats
from turbxr.kernels.moments import centre, dot, mean


@lru_cache(maxsize=4)
def _centred_index(size: int) -> Floats:
    index = np.linspace(-(size - 1) / 2, (size - 1) / 2, size)
    index.flags.writeable = False
    return index


def remove_line(x: Floats) -> Floats:
    """Subtract the least-squares slope of the valid samples."""
    centred = centre(x)
    time = _centred_index(x.shape[-1])
    if centred.valid is not None:
        time = centre(np.where(centred.valid, time, np.nan)).values
    spread = dot(time, time)
    slope = dot(centred.values, time) / np.where(spread > 0, spread, 1.0)
    trend = np.multiply(slope[..., None], time, out=centred.values)
    return np.subtract(x, trend, out=trend)


def remove_running_mean(x: Floats, half_width: int) -> Floats:
    """Subtract the mean of the valid samples within ``half_width`` of each one."""
    centred = centre(x)
    size = x.shape[-1]
    index = np.arange(size)
    start, stop = np.maximum(index - half_width, 0), np.minimum(index + half_width + 1, size)

    def window_sums(values: Floats) -> Floats:
        running = np.zeros((*values.shape[:-1], size + 1))
        np.cumsum(values, axis=-1, out=running[..., 1:])
        return running[..., stop] - running[..., start]

    n = stop - start if centred.valid is None else window_sums(centred.valid.astype(np.float64))
    rest = x - window_sums(centred.values) / np.maximum(n, 1)
    return rest + (centred.mean - mean(rest))[..., None]
