"""Leaving out blocks that have too few samples."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from turbxr.analysis.apply import apply_kernel
from turbxr.analysis.blocks import series
from turbxr.analysis.stages import step
from turbxr.errors import InputError
from turbxr.kernels import Floats, moments
from turbxr.schema import WIND


def _blank_sparse(data: dict[str, Floats], min_coverage: float) -> dict[str, NDArray[Any]]:
    size = data["u"].shape[-1]
    valid = {name: np.isfinite(x) for name, x in data.items()}
    wind_count = moments.count(valid["u"] & valid["v"] & valid["w"])
    found: dict[str, NDArray[Any]] = {"n_samples": wind_count, "coverage": wind_count / size}
    for name, x in data.items():
        n = wind_count if name in WIND else moments.count(valid[name])
        sparse = n / size < min_coverage
        found[name] = np.where(sparse[:, None], np.nan, x) if sparse.any() else x
        found[f"n_samples_{name}"] = n
    too_few = (found["coverage"] < min_coverage) | (wind_count < 2)
    found["block_status"] = np.select([wind_count == 0, too_few], [1, 2], 0)
    return found


@step
def require_coverage(blocks: xr.Dataset, min_coverage: float = 0.9) -> xr.Dataset:
    """Blank the wind, or one scalar, in blocks where too small a share of it is valid.

    The blocks carry the counts from before, and ``block_status``.
    """
    if not 0 <= min_coverage <= 1:
        raise InputError(f"min_coverage={min_coverage!r} must be a share from 0 to 1, such as 0.9")
    inputs = series(blocks)
    counts = ["n_samples", *(f"n_samples_{name}" for name in inputs if name not in WIND)]
    outputs = dict.fromkeys(inputs, ("sample",))
    found = apply_kernel(
        partial(_blank_sparse, min_coverage=min_coverage),
        inputs,
        outputs | dict.fromkeys([*counts, "coverage", "block_status"], ()),
        dtypes=dict.fromkeys(counts, "int32") | {"block_status": "int8"},
    )
    return blocks.assign(found)
