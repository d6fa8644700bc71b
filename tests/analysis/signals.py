"""Series with known properties, for the tests of the analysis products."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

NAMES = ("u", "v", "w", "temp")


def red_noise(shape, memory, seed=0):
    """An AR(1) process of unit variance whose integral time is `memory` samples."""
    keep = np.exp(-1 / memory)
    noise = np.random.default_rng(seed).standard_normal(shape)
    noise[..., 1:] *= np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], noise)


def record(rate=10, **series):
    """One station without a name; a wind component that is not given is zero."""
    size = len(next(iter(series.values())))
    series = dict.fromkeys("uvw", np.zeros(size)) | series
    variables = {name: ("time", np.asarray(x, float)) for name, x in series.items()}
    return xr.Dataset(variables, {"time": np.arange(size) / rate})


def red_record(size=1200, rate=10, memory=8, seed=0, missing=0.0):
    """Correlated red noise about a mean wind."""
    rng = np.random.default_rng(seed + 1000)
    values = (np.eye(4) + 0.3 * rng.standard_normal((4, 4))) @ red_noise((4, size), memory, seed)
    values = 0.5 * values + np.array([4.0, -3.0, 0.1, 290.0])[:, None]
    values[rng.random(values.shape) < missing] = np.nan
    return record(rate, **dict(zip(NAMES, values, strict=True)))


def campaign(records, **facts):
    """Records by name as stations that point the same way, on one mast unless told otherwise."""
    joined = xr.concat(list(records.values()), "station", join="outer")
    facts = {"u_bearing": 90.0, "east": 0.0, "north": 0.0, "height": 2.0, "altitude": 0.0} | facts
    coords = {name: ("station", np.broadcast_to(x, len(records))) for name, x in facts.items()}
    return joined.assign_coords(station=list(records), **coords)
