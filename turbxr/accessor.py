"""The ``.turb`` accessor. It forwards to `turbxr.analysis` and `turbxr.plot` and holds no logic."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from turbxr.analysis import (
    anisotropy,
    autocorrelation,
    blocks,
    chain,
    comparison,
    composite,
    covariance,
    despiking,
    detrending,
    dissipation,
    filtering,
    multiresolution,
    planar_fit,
    quadrants,
    quality,
    rotation,
    sampling_duration,
    screening,
    spectra,
    stress,
    time_lag,
    two_point,
)
from turbxr.plot import PlotAccessor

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

    @property
    def plot(self) -> PlotAccessor:
        """The figures, such as ``ds.turb.plot.spectra()``."""
        return PlotAccessor(self._dataset)

    resample = _forward(blocks.resample)
    statistics = _forward(chain.statistics)

    # Steps: blocks in, blocks out.
    screen = _forward(screening.screen)
    despike = _forward(despiking.despike)
    time_lag = _forward(time_lag.time_lag)
    rotate = _forward(rotation.rotate)
    detrend = _forward(detrending.detrend)
    box_filter = _forward(filtering.box_filter)
    fluctuations = _forward(detrending.fluctuations)

    # Products: one value or curve per block.
    covariance = _forward(covariance.covariance)
    quality = _forward(quality.quality)
    spectra = _forward(spectra.spectra)
    integral_scales = _forward(autocorrelation.integral_scales)
    autocorrelation = _forward(autocorrelation.autocorrelation)
    structure_function = _forward(dissipation.structure_function)
    dissipation = _forward(dissipation.dissipation)
    multiresolution = _forward(multiresolution.multiresolution)
    quadrants = _forward(quadrants.quadrants)
    subfilter_stress = _forward(filtering.subfilter_stress)
    convert_variance = _forward(sampling_duration.convert_variance)
    sampling_duration = _forward(sampling_duration.sampling_duration)

    # Products of pairs of stations.
    cross_correlation = _forward(two_point.cross_correlation)
    coherence = _forward(two_point.coherence)
    two_point = _forward(two_point.two_point)

    # Products of block statistics or model output.
    reynolds_stress = _forward(stress.reynolds_stress)
    normalized = _forward(stress.normalized)
    anisotropy = _forward(anisotropy.anisotropy)
    composite = _forward(composite.composite)
    planar_fit = _forward(planar_fit.planar_fit)
    compare = _forward(comparison.compare)
