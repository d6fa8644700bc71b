"""Rows and methods of quality control."""

from turbxr.schema import Row

_FAULTS = (
    "incomplete",
    "spikes",
    "out_of_range",
    "stuck",
    "dropout",
    "coarse_resolution",
    "skewness_soft",
    "skewness_hard",
    "kurtosis_soft",
    "kurtosis_hard",
)
_REASONS = (
    "no_flux",
    "incomplete",
    "faulty_signal",
    "excluded_sector",
    "nonstationary",
    "undeveloped_turbulence",
    "cut_by_limits",
    "turbulence_not_tested",
)
_HEAT = ("cov_w_temp", "buoyancy_flux", "sonic_heat_flux", "obukhov_length", "stability")
_MOMENTUM = ("ustar", "cov_u_w", "cov_v_w", "obukhov_length", "stability")


def _grade(flux: str, qualifies: tuple[str, ...]) -> Row:
    grades = ("good", "usable", "bad")
    return Row(None, f"quality of {flux}", "quality_flag", "int8", grades, qualifies=qualifies)


def _reasons(flux: str, qualifies: tuple[str, ...]) -> Row:
    name = f"reasons for the quality flag of {flux}"
    return Row(None, name, "status_flag", "int16", bits=_REASONS, qualifies=qualifies)


ROWS = {
    "diagnostic_faults": Row(
        "1", "number of samples that the sonic reported as faulty", dtype="int32"
    ),
    "out_of_range_{a}": Row("1", "number of samples of {a} beyond its limits", dtype="int32"),
    "spikes_{a}": Row("1", "number of spikes in {a}", dtype="int32"),
    "n_screened": Row("1", "number of wind samples lost to screening and despiking", dtype="int32"),
    "time_lag_{a}": Row("s", "time by which {a} lagged the wind"),
    "time_lag_status_{a}": Row(
        None,
        "origin of the time lag of {a}",
        "status_flag",
        "int8",
        values=("found", "fixed", "nominal", "at_window_edge", "no_data"),
        qualifies=("time_lag_{a}", "cov_w_{a}"),
    ),
    "stuck_{a}": Row("s", "longest time for which {a} kept one value"),
    "dropout_{a}": Row("1", "longest stay of {a} in one histogram bin, as a share of the window"),
    "empty_bins_{a}": Row("1", "share of empty bins in the histograms of {a}"),
    "faults_{a}": Row(
        None,
        "tests that the signal of {a} failed",
        "status_flag",
        "int16",
        bits=_FAULTS,
        qualifies=("{a}", "var_{a}"),
    ),
    "nonstationarity_ustar": Row("percent", "change in friction velocity with six sub-blocks"),
    "nonstationarity_w_{a}": Row("percent", "change in the flux of {a} with six sub-blocks"),
    "itc_{a}": Row("percent", "deviation of the integral turbulence characteristic of {a}"),
    "random_error_{a}_{b}": Row(
        "{a} {b}", "random error of the covariance of {a} and {b}", qualifies=("cov_{a}_{b}",)
    ),
    "flag_heat": _grade("the heat flux", _HEAT),
    "flag_momentum": _grade("the momentum flux", _MOMENTUM),
    "flag_w_{a}": _grade("the flux of {a}", ("cov_w_{a}",)),
    "reasons_heat": _reasons("the heat flux", ("cov_w_temp",)),
    "reasons_momentum": _reasons("the momentum flux", ("ustar",)),
    "reasons_w_{a}": _reasons("the flux of {a}", ("cov_w_{a}",)),
    "plane": Row("degree", "wind direction at which the plane's sector starts, going clockwise"),
    "plane_b0": Row("m s-1", "offset b0 of the plane w = b0 + b1 u + b2 v"),
    "plane_b1": Row("1", "slope b1 of the plane w = b0 + b1 u + b2 v"),
    "plane_b2": Row("1", "slope b2 of the plane w = b0 + b1 u + b2 v"),
    "plane_tilt": Row("degree", "angle between the plane's normal and the sonic's vertical axis"),
    "plane_residual": Row("m s-1", "root mean square of the block means of w about the plane"),
    "plane_blocks": Row("1", "number of usable blocks in the plane's sector", dtype="int32"),
    "plane_status": Row(
        None,
        "origin of the plane",
        "status_flag",
        "int8",
        values=("fitted", "from_all_directions", "no_data"),
        qualifies=("plane_b0", "plane_b1", "plane_b2"),
    ),
}

METHODS = {
    "screen": "turbxr.analysis.screening",
    "despike": "turbxr.analysis.despiking",
    "time_lag": "turbxr.analysis.time_lag",
    "quality": "turbxr.analysis.quality",
    "planar_fit": "turbxr.analysis.planar_fit",
}
