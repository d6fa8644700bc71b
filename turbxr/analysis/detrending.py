"""Separating the turbulence from its trend and its mean."""

from collections.abc import Callable
from functools import partial
from typing import Literal, get_args

import xarray as xr

from turbxr.analysis.apply import apply_kernel
from turbxr.analysis.blocks import series
from turbxr.analysis.sampling import sampling_rate
from turbxr.analysis.stages import remove_means, step
from turbxr.errors import InputError, require_choice
from turbxr.kernels import Floats, moments, trends
from turbxr.kernels.clock import Duration, seconds

Detrending = Literal["mean", "linear", "running_mean"]


def _detrend(data: dict[str, Floats], remove: Callable[[Floats], Floats]) -> dict[str, Floats]:
    speed = moments.mean_speed(data["u"], data["v"])
    return {name: remove(x) for name, x in data.items()} | {"scalar_wind_speed": speed}


@step
def detrend(
    blocks: xr.Dataset, method: Detrending = "linear", *, window: Duration | None = None
) -> xr.Dataset:
    """Remove each block's trend and keep its mean, so later methods still know the mean wind.

    Parameters
    ----------
    blocks : xarray.Dataset
        Blocks, or a record to treat as one block.
    method : {"linear", "mean", "running_mean"}
        ``"linear"`` is a least-squares line through the valid samples at their true times.
        ``"mean"`` is plain block averaging and changes nothing. ``"running_mean"`` is a centred
        mean of the valid samples, whose window shrinks at the ends of the block.
    window : str, timedelta or float, optional
        The width of the running mean, such as ``"5min"``; a number counts seconds.

    Returns
    -------
    xarray.Dataset
        The blocks. They carry ``scalar_wind_speed`` (m s-1) as it was before the trend went.
    """
    require_choice("method", method, get_args(Detrending))
    if (window is None) == (method == "running_mean"):
        raise InputError("window goes with method='running_mean'; give both, as in window='5min'")
    if method == "mean":
        return blocks
    remove: Callable[[Floats], Floats] = trends.remove_line
    if window is not None:
        half_width = int(seconds(window, "window") * sampling_rate(blocks) / 2)
        if half_width < 1:
            raise InputError(f"window={window!r} holds fewer than three samples; make it longer")
        remove = partial(trends.remove_running_mean, half_width=half_width)
    inputs = series(blocks)
    outputs: dict[str, tuple[str, ...]] = dict.fromkeys(inputs, ("sample",))
    if "scalar_wind_speed" not in blocks:
        outputs["scalar_wind_speed"] = ()
    return blocks.assign(apply_kernel(partial(_detrend, remove=remove), inputs, outputs))


@step
def fluctuations(blocks: xr.Dataset) -> xr.Dataset:
    """Subtract each block's mean: the Reynolds decomposition.

    Parameters
    ----------
    blocks : xarray.Dataset
        Blocks, or a record to treat as one block.

    Returns
    -------
    xarray.Dataset
        The fluctuations under the series' own names and units. The means stay beside them as
        ``mean_u``, ``mean_temp`` and so on, so every product gives what it would have given before.
    """
    return remove_means(blocks)
