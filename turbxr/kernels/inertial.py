"""Fits in the inertial range, whose band may differ from block to block."""

import numpy as np

from turbxr.kernels import Floats, Mask, correlation, fourier, moments

#: D(r) = 4.02 α ε^⅔ r^⅔ goes with the one-sided spectrum α ε^⅔ k^-5/3; it is 3 Γ(1/3) / 2.
STRUCTURE_PER_SPECTRUM = 4.0184
_SLOPE_BINS = 6


def default_band(rate: float, speed: Floats, height: Floats) -> tuple[Floats, Floats]:
    """Return the band in Hz that lies above the large eddies and below aliasing and the path."""
    # Eddies a metre long are about six paths of a sonic anemometer.
    stop = np.minimum(rate / 10, speed / 1.0)
    start = np.where(height > 0, speed / height, stop / 10)
    return np.clip(start, stop / 20, stop / 4), stop


def _line(x: Floats, y: Floats, used: Mask) -> Floats:
    """Return the least-squares slope through the chosen points; NaN with fewer than three."""
    used = used & np.isfinite(x + y)
    across, up = (moments.centre(np.where(used, z, np.nan)) for z in (x, y))
    slope = moments.dot(across.values, up.values) / moments.dot(across.values, across.values)
    return np.where(across.n >= 3, slope, np.nan)


def spectral_fit(
    x: Floats, plan: fourier.Plan, start: Floats, stop: Floats
) -> tuple[Floats, Floats]:
    """Return the mean of S(f) f^5/3 over the band, and the slope of log S against log f."""
    frequency = plan.frequencies
    edges = start[:, None] * (stop / start)[:, None] ** np.linspace(0, 1, _SLOPE_BINS + 1)
    below = fourier.lines_below(edges, plan)
    transform = fourier.transform(x, plan)
    sums = fourier.sum_bins(fourier.power(transform) * frequency ** (5 / 3), below)
    sums *= transform.weight[:, None] / frequency[0]
    count = np.diff(below)
    centres = fourier.sum_bins(np.tile(np.log(frequency), (len(x), 1)), below) / count
    slope = _line(centres, np.log(sums / count), count > 0) - 5 / 3
    level = np.nansum(sums, axis=-1) / count.sum(axis=-1)
    return np.where(np.isnan(slope), np.nan, level), slope


def structure_fit(x: Floats, rate: float, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Return A of D(τ) = A τ^⅔ + B over the lags 1 / 2πf of the band, and the slope of log D.

    B takes up noise and the eddies too small for the instrument, which shift D at every lag.
    """
    shortest, longest = (np.rint(rate / (2 * np.pi * f))[:, None] for f in (stop, start))
    reach = int(min(np.nan_to_num(longest, posinf=0).max(initial=1), x.shape[-1] // 2))
    lags = np.arange(1, max(reach, 1) + 1)
    (structure,) = correlation.structure_functions(moments.centre(x), lags, third=False)
    used = (lags >= shortest) & (lags <= longest) & np.isfinite(longest)
    level = _line((lags / rate) ** (2 / 3), structure, used)
    return np.where(level > 0, level, np.nan), _line(np.log(lags), np.log(structure), used)
