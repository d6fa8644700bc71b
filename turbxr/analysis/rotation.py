"""Rotation of the wind into a frame."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, get_args

import numpy as np
import xarray as xr

from turbxr.analysis.apply import apply_kernel
from turbxr.analysis.blocks import ANGLES
from turbxr.analysis.stages import step
from turbxr.analysis.stations import name_unknown, station_fact
from turbxr.errors import InputError, require_choice
from turbxr.kernels import Floats, rotation
from turbxr.schema import WIND

Rotation = Literal["none", "yaw", "double", "geographic"]


def frame_of(ds: xr.Dataset) -> str:
    """Return the frame of the wind: ``"instrument"`` or the name of the last rotation."""
    return str(ds.attrs.get("frame", "instrument"))


def orientation(blocks: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the kernel inputs that tie the blocks' frame to the compass."""
    angles = {name: blocks.variables[name] for name in ANGLES if name in blocks}
    return angles | {"u_bearing": station_fact(blocks, "u_bearing")}


def current_matrix(data: Mapping[str, Floats]) -> Floats:
    """Return the rotation already applied, from the inputs that `orientation` gave a kernel."""
    zero = np.zeros_like(data["u_bearing"])
    return rotation.matrix(*(data.get(name, zero) for name in ANGLES))


def _rotate(data: dict[str, Floats], method: Rotation) -> dict[str, Floats]:
    wind = data["u"], data["v"], data["w"]
    before = current_matrix(data)
    yaw = pitch = roll = np.zeros_like(data["u_bearing"])
    if method == "geographic":
        yaw = (data["u_bearing"] - 90) % 360
    elif method != "none":
        mean = rotation.to_sonic_frame(rotation.mean_wind(wind), before)
        yaw, tilt = rotation.streamline_angles(mean)
        pitch = tilt if method == "double" else pitch
    change = np.einsum("...ij,...kj->...ik", rotation.matrix(yaw, pitch, roll), before)
    return dict(zip(WIND + ANGLES, (*rotation.rotate(wind, change), yaw, pitch, roll), strict=True))


@step
def rotate(blocks: xr.Dataset, method: Rotation = "double") -> xr.Dataset:
    """Rotate the wind of each block.

    A sample that lacks one wind component loses all three. An earlier rotation is undone first,
    so the result never depends on it.

    Parameters
    ----------
    blocks : xarray.Dataset
        Blocks, or a record to treat as one block.
    method : {"double", "yaw", "geographic", "none"}
        ``"yaw"`` turns x into the mean wind, so that mean v is zero. ``"double"`` then tilts it
        until mean w is zero too. ``"geographic"`` points u east and v north, and needs each
        station's orientation. ``"none"`` is the sonic's own frame.

    Returns
    -------
    xarray.Dataset
        The blocks with ``yaw``, ``pitch`` and ``roll`` in degrees, and the attribute ``frame``.

    Notes
    -----
    yaw = atan2(mean v, mean u) and pitch = atan2(mean w, speed of the mean horizontal wind), as
    in EddyPro 6.2.1.
    """
    require_choice("method", method, get_args(Rotation))
    if method == "none" and "yaw" not in blocks:
        return blocks
    known = orientation(blocks)
    if method == "geographic" and (stations := name_unknown(blocks, known["u_bearing"])):
        raise InputError(
            f"geographic rotation needs the orientation of {stations}; "
            f"give model and north_offset, or u_bearing"
        )
    inputs = {name: blocks.variables[name] for name in WIND} | known
    outputs = dict.fromkeys(WIND, ("sample",)) | dict.fromkeys(ANGLES, ())
    rotated = blocks.assign(apply_kernel(partial(_rotate, method=method), inputs, outputs))
    return rotated.assign_attrs(frame="instrument" if method == "none" else method)
