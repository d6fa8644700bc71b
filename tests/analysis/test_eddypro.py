"""Block statistics against EddyPro 6.2.1 on real records."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

SERIES = ("u", "v", "w", "temp")


def tolerance(name):
    # EddyPro holds temperature in single precision.
    return 1e-4 if "temp" in name or name == "obukhov_length" else 1e-6


@pytest.mark.parametrize("run", ["mean", "linear"])
def test_all_52_blocks(run, eddypro, reference_blocks):
    compared = 0
    for (data, minutes), expected in eddypro[eddypro.run == run].groupby(["data", "minutes"]):
        blocks = reference_blocks[data, minutes]
        ours = blocks.turb.rotate("double").turb.detrend(run).turb.covariance().isel(station=0)
        assert list(ours.time.values) == list(expected.start.to_numpy("M8[ns]"))
        assert list(ours.n_samples.values) == list(expected.n_samples)
        for name in ("u", "temp", "ustar", "tke", "obukhov_length", *(f"var_{x}" for x in SERIES)):
            assert_allclose(ours[name], expected[name], rtol=tolerance(name), err_msg=name)
        for a, b in combinations(SERIES, 2):
            name = f"cov_{a}_{b}"
            scale = np.sqrt(expected[f"var_{a}"] * expected[f"var_{b}"])
            assert (abs(ours[name].values - expected[name]) / scale).max() < tolerance(name), name
        for name in (f"{moment}_{x}" for moment in ("skew", "kurtosis") for x in "uvw"):
            assert_allclose(ours[name], expected[name], rtol=1e-5, atol=1e-5, err_msg=name)
        for name in ("wind_direction", "yaw", "pitch"):
            assert abs((ours[name].values - expected[name] + 180) % 360 - 180).max() < 0.01, name
        compared += len(expected)
    assert compared == 52
