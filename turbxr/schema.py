"""The one table of variables: name, units and CF attributes.

Observations and models both take their attributes from here, so one name has one unit. A row
whose name holds ``{a}`` or ``{b}`` stands for every measured series; its units are built from
theirs.
"""

import json
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from turbxr.errors import InputError
from turbxr.version import __version__

SCHEMA_VERSION = 1
WIND = ("u", "v", "w")
SONIC = (*WIND, "temp")
SETTINGS = "turbxr_settings"
UTC = "UTC"
AS_LOGGED = "as logged (time zone unknown)"


@dataclass(frozen=True)
class Row:
    """What the schema says about one variable."""

    units: str | None
    long_name: str
    standard_name: str | None = None
    #: The type on disk, where it is not a float.
    dtype: str | None = None
    #: Meanings of the values 0, 1, 2, ... of a flag.
    values: tuple[str, ...] = ()
    #: Meanings of the bits 1, 2, 4, ... of a flag.
    bits: tuple[str, ...] = ()
    #: The variables that list this one in their ``ancillary_variables``.
    qualifies: tuple[str, ...] = ()
    extra: Mapping[str, str] = field(default_factory=dict)


_ON_SCALE = {"units_metadata": "temperature: on_scale"}
_UP = {"positive": "up"}

COORDINATES = {
    "time": Row(None, "time", "time", extra={"axis": "T", "units_metadata": "leap_seconds: none"}),
    "sample": Row("s", "time since the start of the block"),
    "station": Row(None, "station name", extra={"cf_role": "timeseries_id"}),
    "height": Row("m", "height above ground", "height", extra=_UP),
    "latitude": Row("degrees_north", "latitude", "latitude"),
    "longitude": Row("degrees_east", "longitude", "longitude"),
    "altitude": Row("m", "height of the ground above sea level", "surface_altitude"),
    "east": Row("m", "distance east of the campaign's origin"),
    "north": Row("m", "distance north of the campaign's origin"),
    "canopy_height": Row("m", "canopy height", "canopy_height"),
    "displacement_height": Row("m", "zero-plane displacement height"),
    "instrument": Row(None, "model of the sonic anemometer"),
    "u_bearing": Row("degree", "compass bearing toward which the sonic's u axis points"),
    "utc_offset": Row("h", "local standard time minus UTC"),
    "sampling_rate": Row("Hz", "sampling rate"),
    "closed": Row(None, "side on which the station's blocks are closed"),
    "component_i": Row(None, "first wind component of the tensor"),
    "component_j": Row(None, "second wind component of the tensor"),
    "file": Row(None, "raw file"),
}

SERIES = {
    "u": Row("m s-1", "wind along x", "x_wind"),
    "v": Row("m s-1", "wind along y", "y_wind"),
    "w": Row("m s-1", "vertical wind", "upward_air_velocity"),
    "temp": Row("K", "sonic temperature", extra=_ON_SCALE),
    "pressure": Row("Pa", "air pressure", "air_pressure"),
    "diagnostic": Row("1", "diagnostic word of the sonic anemometer"),
}

STATISTICS = {
    "yaw": Row("degree", "rotation about the sonic's vertical axis"),
    "pitch": Row("degree", "rotation about the new lateral axis"),
    "roll": Row("degree", "rotation about the new streamwise axis"),
    "mean_{a}": Row("{a}", "block mean removed from {a}"),
    "var_{a}": Row("{a}2", "variance of {a}"),
    "cov_w_temp": Row("m s-1 K", "covariance of w and sonic temperature (kinematic buoyancy flux)"),
    "cov_{a}_{b}": Row("{a} {b}", "covariance of {a} and {b}"),
    "skew_{a}": Row("1", "skewness of {a}"),
    "kurtosis_{a}": Row("1", "kurtosis of {a} (3 if Gaussian)"),
    "tke": Row("m2 s-2", "turbulent kinetic energy", "specific_turbulent_kinetic_energy_of_air"),
    "ustar": Row("m s-1", "friction velocity", "magnitude_of_surface_friction_velocity_in_air"),
    "obukhov_length": Row("m", "Obukhov length", "atmosphere_obukhov_length"),
    "stability": Row("1", "stability parameter (z - d) / L"),
    "buoyancy_flux": Row("m2 s-3", "buoyancy flux from sonic temperature"),
    "sonic_heat_flux": Row("W m-2", "buoyancy flux in energy units, not corrected for humidity"),
    "wind_speed": Row("m s-1", "speed of the mean horizontal wind", "wind_speed"),
    "scalar_wind_speed": Row("m s-1", "mean of the horizontal wind speed", "wind_speed"),
    "wind_direction": Row("degree", "wind direction", "wind_from_direction"),
    "turbulence_intensity": Row("1", "along-wind standard deviation over wind speed"),
    "n_samples": Row("1", "number of valid wind samples", "number_of_observations", "int32"),
    "n_samples_{a}": Row("1", "number of valid samples of {a}", "number_of_observations", "int32"),
    "coverage": Row("1", "share of the block's wind samples that are valid"),
    "block_status": Row(
        None,
        "whether the block has wind statistics, or why not",
        "status_flag",
        "int8",
        values=("kept", "no_data", "too_few_samples", "screened_out"),
        qualifies=("u", "v", "w", "ustar", "tke"),
    ),
    "reynolds_stress": Row("m2 s-2", "kinematic Reynolds stress tensor"),
    "normalized_var_{a}": Row("1", "normalised variance of {a}"),
    "normalized_cov_{a}_{b}": Row("1", "normalised covariance of {a} and {b}"),
    "normalized_tke": Row("1", "turbulent kinetic energy over squared wind speed"),
}

FILES = {
    "rows_read": Row("1", "rows in the file", dtype="int32"),
    "rows_merged": Row("1", "rows left out as repeats or by thinning", dtype="int32"),
    "rows_rejected": Row("1", "rows left out as damaged or mistimed", dtype="int32"),
    "file_notes": Row(None, "why rows, or the whole file, were left out"),
}

#: Rows that read differently in a frame or a model. The units never differ.
IN_CONTEXT: dict[str, dict[str, Row]] = {
    "geographic": {
        "u": Row("m s-1", "eastward wind", "eastward_wind"),
        "v": Row("m s-1", "northward wind", "northward_wind"),
    },
    "model": {
        "temp": Row("K", "potential temperature", "air_potential_temperature", extra=_ON_SCALE),
        "cov_w_temp": Row("m s-1 K", "kinematic heat flux"),
        "buoyancy_flux": Row("m2 s-3", "buoyancy flux"),
    },
}

#: How people write the units of the sonic's series: lower case, without blanks.
SPELLINGS = {
    "m s-1": {"ms-1", "m/s", "m/sec", "ms^-1", "ms**-1", "m.s-1", "m+1s-1", "mps", "ms⁻¹"},
    "K": {"k", "kelvin", "degk", "°k", "deg_k"},
    "Pa": {"pa"},
}

_OWNED = ("units", "long_name", "standard_name", "units_metadata", "ancillary_variables")
_UNIT_TERM = re.compile(r"(\{[ab]\}|[A-Za-z_]+)(-?\d+)?")


@cache
def table() -> dict[str, Row]:
    """Return every row of the schema by name."""
    from turbxr._staging import rows

    return {**COORDINATES, **SERIES, **STATISTICS, **FILES, **rows(IN_CONTEXT)}


def _multiply_units(template: str, units_of: Mapping[str, str | None]) -> str | None:
    """Fill a template such as ``{a}2 s`` and collect the powers; None if a unit is unknown."""
    powers: dict[str, int] = {}
    for symbol, power in _UNIT_TERM.findall(template):
        units = units_of.get(symbol.strip("{}")) if symbol.startswith("{") else symbol
        if units is None:
            return None
        terms = [_UNIT_TERM.fullmatch(term) for term in units.split() if term != "1"]
        factors = [term.groups() for term in terms if term] if all(terms) else [(f"({units})", 1)]
        for name, inner in factors:
            powers[name] = powers.get(name, 0) + int(inner or 1) * int(power or 1)
    return " ".join(f"{s}{'' if p == 1 else p}" for s, p in powers.items() if p) or "1"


@lru_cache(maxsize=64)
def _patterns(series: tuple[str, ...]) -> list[tuple[re.Pattern[str], Row]]:
    either = "|".join(map(re.escape, series))
    groups = {key: f"(?P<{key}>{either})" for key in "ab"}
    return [(re.compile(name.format(**groups)), r) for name, r in table().items() if "{" in name]


@lru_cache(maxsize=8192)
def _find(name: str, scalars: tuple[tuple[str, str | None], ...]) -> Row | None:
    if name in table():
        return table()[name]
    units = dict(scalars) | {key: SERIES[key].units for key in (*SONIC, "pressure")}
    if name in units:
        return Row(units[name], name)
    mentioned = tuple(key for key in units if key in SERIES or f"_{key}_" in f"{name}_")
    for pattern, row in _patterns(mentioned):
        if match := pattern.fullmatch(name):
            parts = match.groupdict()
            if row.units and "{" in row.units:
                units_of = {key: units[part] for key, part in parts.items()}
                row = replace(row, units=_multiply_units(row.units, units_of))
            qualifies = tuple(target.format(**parts) for target in row.qualifies)
            return replace(row, long_name=row.long_name.format(**parts), qualifies=qualifies)
    return None


def lookup(name: Hashable, scalars: Mapping[str, str | None] | None = None) -> Row | None:
    """Return the schema's row for a variable, or None for a name that it does not know.

    Parameters
    ----------
    name : str
        The variable, such as ``"cov_w_co2"``.
    scalars : mapping, optional
        The units of further scalars by name; None where they are unknown.

    Examples
    --------
    >>> lookup("cov_w_co2", {"co2": "mg m-3"}).units
    'm-2 s-1 mg'
    """
    return _find(str(name), tuple((scalars or {}).items()))


def _attributes(row: Row, dtype: np.dtype[Any]) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": row.long_name}
    if row.standard_name:
        attrs["standard_name"] = row.standard_name
    if row.units:
        attrs["units"] = row.units
        if re.search(r"\bK(\b|\d)", row.units):
            attrs["units_metadata"] = "temperature: difference"
    if row.values:
        attrs["flag_values"] = np.arange(len(row.values), dtype=row.dtype or dtype)
    if row.bits:
        attrs["flag_masks"] = (1 << np.arange(len(row.bits))).astype(row.dtype or dtype)
    if row.values or row.bits:
        attrs["flag_meanings"] = " ".join(row.values or row.bits)
    return attrs | dict(row.extra)


def scalar_units(ds: xr.Dataset) -> dict[str, str | None]:
    """Return the units of each variable that the schema does not know: the further scalars."""
    unknown = [str(name) for name in ds.data_vars if lookup(name) is None]
    found: dict[str, str | None] = {}
    for name in sorted(unknown, key=len):
        if lookup(name, found) is None:
            found[name] = ds.variables[name].attrs.get("units")
    return found


def apply(ds: xr.Dataset, scalars: Mapping[str, str | None] | None = None) -> xr.Dataset:
    """Return a Dataset whose known variables carry the schema's attributes.

    Attributes left over from arithmetic are replaced; others that a user added stay. The
    Dataset's attributes ``frame`` and ``turbxr_model`` choose among `IN_CONTEXT`.

    Parameters
    ----------
    ds : xarray.Dataset
        Any Dataset. It is not changed.
    scalars : mapping, optional
        The units of further scalars; by default those of the scalars in ``ds``.
    """
    ds = ds.copy()
    scalars = scalar_units(ds) if scalars is None else scalars
    model = ds.attrs.get("turbxr_model")
    table()
    in_context: dict[str, Row] = {}
    for context in ("model" if model else None, model, ds.attrs.get("frame")):
        in_context |= IN_CONTEXT.get(str(context), {})
    ancillary: dict[str, list[str]] = {}
    for name, variable in ds.variables.items():
        row = in_context.get(str(name)) or lookup(name, scalars)
        if row is None or (name == "time" and variable.dtype.kind != "M"):
            continue
        own = variable.attrs
        kept = {k: v for k, v in own.items() if k not in _OWNED or name in scalars}
        described = _attributes(row, variable.dtype)
        variable.attrs = described | kept if name in scalars else kept | described
        for target in row.qualifies:
            ancillary.setdefault(target, []).append(str(name))
    for target, flags in ancillary.items():
        if target in ds.variables:
            ds.variables[target].attrs["ancillary_variables"] = " ".join(flags)
    ds.attrs = ds.attrs | {"turbxr_schema": SCHEMA_VERSION, "turbxr_version": __version__}
    return ds


def require_si(ds: xr.Dataset) -> None:
    """Raise `InputError` if the wind, temperature or pressure is labelled with another unit."""
    for name in (*SONIC, "pressure"):
        stated = ds.variables[name].attrs.get("units") if name in ds.variables else None
        wanted = str(SERIES[name].units)
        if stated and "".join(str(stated).lower().split()) not in SPELLINGS[wanted]:
            raise InputError(
                f"{name} is labelled {stated!r}, but turbxr works in {wanted}; "
                f"convert it and set its 'units' attribute, or give it another name"
            )


def settings(ds: xr.Dataset) -> dict[str, Any]:
    """Return the settings that made a Dataset, by step, in the order in which they ran."""
    found: dict[str, Any] = json.loads(ds.attrs.get(SETTINGS, "{}"))
    return found


def _plain(value: Any) -> Any:
    """Describe an argument that JSON cannot hold, without computing it."""
    if isinstance(value, xr.Dataset | xr.DataArray):
        return f"{type(value).__name__} {dict(value.sizes)}"
    if isinstance(value, np.ndarray | np.number | np.bool_) and value.dtype.kind in "biuf":
        return value.tolist()
    if hasattr(value, "__dataclass_fields__"):
        return {"type": type(value).__name__} | vars(value)
    return dict(value) if isinstance(value, Mapping) else str(value)


def with_settings(ds: xr.Dataset, name: str, options: Mapping[str, Any]) -> xr.Dataset:
    """Return a Dataset whose record of settings has one more step, product or model."""
    recorded = settings(ds)
    repeats = sum(key.partition(" ")[0] == name for key in recorded)
    recorded[f"{name} {repeats + 1}" if repeats else name] = options
    return ds.assign_attrs({SETTINGS: json.dumps(recorded, default=_plain, ensure_ascii=False)})
