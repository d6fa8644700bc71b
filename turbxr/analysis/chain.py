"""The usual chain of steps, in its fixed order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from turbxr.analysis import completeness, detrending, rotation
from turbxr.analysis.blocks import resample
from turbxr.analysis.covariance import covariance
from turbxr.kernels.clock import Duration

#: A step is on with its defaults (True), off (False), a method's name, or keyword arguments.
Choice = bool | str | Mapping[str, Any]


def run_step(function: Callable[..., xr.Dataset], ds: xr.Dataset, choice: Choice) -> xr.Dataset:
    """Apply a step as a `Choice` says."""
    if isinstance(choice, bool):
        return function(ds) if choice else ds
    return function(ds, choice) if isinstance(choice, str) else function(ds, **choice)


@dataclass
class Chain:
    """Blocks after each stage of the chain. A stage is worked out once, when first asked for."""

    blocks: xr.Dataset
    rotate: Choice = "double"
    detrend: Choice = "mean"
    min_coverage: float = 0.9

    @cached_property
    def cleaned(self) -> xr.Dataset:
        """The blocks that are fit to use, in the sonic's frame."""
        return completeness.require_coverage(self.blocks, self.min_coverage)

    @cached_property
    def rotated(self) -> xr.Dataset:
        """The cleaned blocks in the chosen frame."""
        return run_step(rotation.rotate, self.cleaned, self.rotate)

    @cached_property
    def detrended(self) -> xr.Dataset:
        """The rotated blocks without their trend: what most products take."""
        return run_step(detrending.detrend, self.rotated, self.detrend)

    def statistics(self, *, ddof: int = 0) -> xr.Dataset:
        """Return the block statistics."""
        return covariance(self.detrended, ddof=ddof)


def statistics(
    ds: xr.Dataset,
    period: Duration | None = None,
    *,
    rotate: Choice = "double",
    detrend: Choice = "mean",
    min_coverage: float = 0.9,
    ddof: int = 0,
) -> xr.Dataset:
    """Run the usual chain in one call, with EddyPro's defaults.

    Parameters
    ----------
    ds : xarray.Dataset
        A record or blocks.
    period : str, timedelta or float, optional
        Cut a record into blocks of this length first. Without it a record is one block.
    rotate, detrend : str, mapping or bool
        The step's method, or its keyword arguments, or False to leave it out.
    min_coverage : float
        A block with a smaller share of valid samples has no statistics; ``block_status`` says so.
    ddof : {0, 1}
        As in `covariance`.

    Returns
    -------
    xarray.Dataset
        What `covariance` gives, and ``block_status``.
    """
    blocks = ds if period is None else resample(ds, period)
    return Chain(blocks, rotate, detrend, min_coverage).statistics(ddof=ddof)
