"""Time series, with the blocks that quality control flagged or dropped."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from turbxr import schema
from turbxr.errors import InputError
from turbxr.plot import canvas
from turbxr.plot.labels import axis_label, capitalised, long_name
from turbxr.plot.lines import DENSE, INK, Member, key, members
from turbxr.plot.selection import block_edges, gather, holds_samples, is_angle, require_along

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The faults of a signal that make a flux bad.
SERIOUS_FAULTS = ("spikes", "stuck", "dropout")
_OF_THE_WIND = ("wind_speed", "scalar_wind_speed", "wind_direction", "tke", "turbulence_intensity")
#: Quantities that span decades of both signs, and the range in which their axis is linear.
_LINEAR_WITHIN = {"stability": 0.1, "obukhov_length": 10.0}
_MOST_SAMPLES = 20_000_000
_DOUBTFUL = {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 0.8}
_BAD = {"marker": "x", "markeredgewidth": 1.3}


def has_bit(flag: xr.DataArray, *meanings: str) -> xr.DataArray:
    """Return where a flag of bits has any of some meanings."""
    known = flag.attrs["flag_meanings"].split()
    mask = sum(1 << known.index(meaning) for meaning in meanings)
    return (flag.fillna(0).astype(np.int64) & mask) > 0


def _flags_of(ds: xr.Dataset, variable: str) -> list[str]:
    """Return the flags that judge a variable."""
    scalars = schema.scalar_units(ds)
    rows = {str(name): schema.lookup(name, scalars) for name in ds.data_vars}
    judged = {variable, *schema.WIND} if variable in _OF_THE_WIND else {variable}
    return [
        name
        for name, row in rows.items()
        if row
        and judged & set(row.qualifies)
        and (row.standard_name == "quality_flag" or name.startswith("faults_"))
    ]


def _marks(data: xr.Dataset, flags: list[str]) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Yield each kind of mark: its meaning, the blocks that get it, and its style."""
    if grades := [data[name].values for name in flags if name.startswith("flag_")]:
        worst = np.fmax.reduce(grades)
        yield "flag 1 (usable)", worst == 1, _DOUBTFUL
        yield "flag 2 (bad)", worst == 2, _BAD
    if faults := [has_bit(data[n], *SERIOUS_FAULTS) for n in flags if n.startswith("faults_")]:
        yield "faulty signal", np.any(faults, axis=0), _BAD
    for name in (name for name in flags if name.endswith("_flag")):
        yield f"{name} 1", data[name].values == 1, _DOUBTFUL


def _mark_blocks(
    ax: "Axes", found: list[Member], time: Any, variable: str, flags: list[str]
) -> None:
    size = 2.5 if time.size > DENSE else 5.5
    common = {"linestyle": "none", "rasterized": time.size > DENSE}
    for row, member in enumerate(found):
        values = member.data[variable].values
        for meaning, where, style in _marks(member.data, flags):
            if (where := where & np.isfinite(values)).any():
                colour = INK if style is _BAD else member.colour
                ax.plot(time[where], values[where], color=colour, ms=size, **style, **common)
                key(ax, meaning, linestyle="none", markersize=5.5, **style)
        if "block_status" in member.data and np.isfinite(values).any():
            dropped = time[member.data["block_status"].values > 0]
            if dropped.size:
                foot = np.full(dropped.size, 0.02 + min(0.03, 0.12 / len(found)) * row)
                style = {"marker": "|", "markersize": 6, "markeredgewidth": 1.5}
                along_foot = ax.get_xaxis_transform()
                ax.plot(dropped, foot, color=member.colour, transform=along_foot, **style, **common)
                key(ax, "dropped block", linestyle="none", **style)


def time_series(
    ds: xr.Dataset, variable: str = "wind_speed", *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a variable against time, and mark the blocks that are flagged or dropped.

    Parameters
    ----------
    ds : xarray.Dataset
        Products, blocks, a comparison (the model is dashed), or a record for its raw samples.
    variable : str
        Any variable with one value a block, such as ``"ustar"`` or ``"delay_w"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A line for each station, pair or run. A block stands at its middle.
    """
    is_record = holds_samples(ds) and "sample" not in ds.dims
    if is_record and variable in ds and ds[variable].size > _MOST_SAMPLES:
        raise InputError(
            f"{ds[variable].size:,} samples are too many to draw; "
            f"select a stretch of time, or resample to draw the block means"
        )
    flags = _flags_of(ds, variable)
    data = gather(ds, [variable], [*flags, "block_status", f"model_{variable}"])
    require_along(data, variable, "time")
    if "pair" in data[variable].dims:
        data = data[[variable]].assign_coords(data.drop_dims("station", errors="ignore").coords)
    found = members(data, variable, ["time"], ax)
    ax = canvas.one_axes(ax, canvas.WIDE)
    edges = block_edges(data)
    time = edges[:, 0] + (edges[:, 1] - edges[:, 0]) / 2
    dense = time.size > DENSE
    for member in found:
        style: dict[str, Any] = {"linewidth": 0.5 if dense else 1.3}
        if is_angle(data[variable]):
            style = {
                "linestyle": "none",
                "marker": member.marker,
                "markersize": 1 if dense else 4.5,
            }
            style |= {"fillstyle": "none", "markeredgewidth": 0.8}
        member.draw(ax, time, member.data[variable].values, **style)
        if f"model_{variable}" in data:
            modelled = member.data[f"model_{variable}"].transpose("time", ...).values
            own = {"marker": "+"} if "marker" in style else {"linestyle": "--"}
            ax.plot(time, modelled.reshape(time.size, -1), color=member.colour, **style | own)
    if f"model_{variable}" in data:
        key(ax, "model", **style | own)
    _mark_blocks(ax, found, time, variable, [name for name in flags if name in data])
    if edges.max() > edges.min():
        ax.set_xlim(edges.min(), edges.max())
    if variable in _LINEAR_WITHIN and abs(data[variable]).max() > 20 * _LINEAR_WITHIN[variable]:
        canvas.log_scale(ax, "y", _LINEAR_WITHIN[variable])
    elif variable.endswith("dissipation"):
        canvas.log_scale(ax, "y")
    elif variable == "wind_direction":
        ax.set(ylim=(0, 360), yticks=range(0, 361, 90))
    ax.set_ylabel(axis_label(data[variable], variable))
    canvas.time_axis(ax, data)
    return canvas.finish(ax, data, capitalised(long_name(data[variable])))
