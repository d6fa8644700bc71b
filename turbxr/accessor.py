"""The ``.turb`` accessor. It forwards to `turbxr.analysis` and `turbxr.plot` and holds no logic."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from turbxr.analysis import blocks, chain, covariance, detrending, rotation, stress

P = ParamSpec("P")
R = TypeVar("R")


def _forward(
    function: Callable[Concatenate[xr.Dataset, P], R],
) -> Callable[Concatenate["TurbAccessor", P], R]:
    @wraps(function)
    def method(self: "TurbAccessor", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._dataset, *args, **kwargs)

    return method


@xr.register_dataset_accessor("turb")
class TurbAccessor:
    """Turbulence methods on a Dataset. None changes its input or computes a lazy one."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def __getattr__(self, name: str) -> Any:
        from turbxr._staging import method

        return partial(method(name), self._dataset)

    resample = _forward(blocks.resample)
    statistics = _forward(chain.statistics)

    # Steps: blocks in, blocks out.
    rotate = _forward(rotation.rotate)
    detrend = _forward(detrending.detrend)
    fluctuations = _forward(detrending.fluctuations)

    # Products: one value or curve per block.
    covariance = _forward(covariance.covariance)
    reynolds_stress = _forward(stress.reynolds_stress)
    normalized = _forward(stress.normalized)
