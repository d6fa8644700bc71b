"""Multiresolution, quadrants and anisotropy."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.analysis.signals import record, red_record
from turbxr import InputError


@pytest.mark.parametrize("size", [1024, 1201])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_parts_sum_to_the_covariance(size, missing):
    data = red_record(size, missing=missing)
    stats, scales = data.turb.covariance(), data.turb.multiresolution()
    for name in ("var_u", "cov_u_w", "cov_w_temp"):
        assert_allclose(scales[f"multiresolution_{name}"].sum(), stats[name], rtol=1e-10)
    assert scales.averaging_time[-1] == size / 10
    assert_allclose(data.turb.quadrants().quadrant_cov_w_temp.sum(), stats.cov_w_temp, rtol=1e-10)


def test_multiresolution_matches_the_successive_removal_of_means():
    data = red_record(256)
    u, w = (data[name].values - data[name].values.mean() for name in "uw")
    direct = []
    for level in range(1, 9):
        means = [x.reshape(2**level, -1).mean(axis=1) for x in (u, w)]
        direct.append(np.mean(means[0] * means[1]))
        u, w = (x - mean.repeat(256 >> level) for x, mean in zip((u, w), means, strict=True))
    assert_allclose(data.turb.multiresolution().multiresolution_cov_u_w.squeeze(), direct[::-1])


def test_quadrants_of_a_gaussian_pair():
    r = -0.4
    u, w = np.random.default_rng(0).multivariate_normal([3, 0], [[1, r], [r, 1]], 200_000).T
    found = record(u=u, w=w).turb.quadrants().squeeze()
    like = 1 / 4 + np.arcsin(r) / (2 * np.pi)
    stress = (np.sqrt(1 - r * r) + r * (np.pi / 2 + np.arcsin(r))) / (2 * np.pi)
    assert_allclose(found.quadrant_time_u_w, [like, 0.5 - like] * 2, atol=0.004)
    assert_allclose(found.quadrant_cov_u_w, [stress, r / 2 - stress] * 2, atol=0.004)


def test_one_strong_ejection_lies_outside_the_hole():
    data = record(u=[-3, 1, 1, 1], w=[3, -1, -1, -1])
    assert_allclose(data.turb.quadrants().quadrant_time_u_w.squeeze(), [0, 0.25, 0, 0.75])
    assert_allclose(data.turb.quadrants(hole=1).quadrant_cov_u_w.squeeze(), [0, -2.25, 0, 0])
    with pytest.raises(InputError, match="hole"):
        data.turb.quadrants(hole=-1)


def test_the_corners_of_the_anisotropy_maps():
    variances = np.array([[0, 2, 0], [1, 0, 1], [3, 3, 3], [np.nan, 1, 1], [0, 0, 0]]).T
    model = xr.Dataset(
        {f"var_{name}": ("height", x) for name, x in zip("uvw", variances, strict=True)},
        attrs={"turbxr_model": "column"},
    )
    found = model.turb.anisotropy()
    expected = {
        "anisotropy_ii": [-1 / 3, -1 / 12, 0],
        "anisotropy_iii": [2 / 27, -1 / 108, 0],
        "anisotropy_xi": [1 / 3, -1 / 6, 0],
        "anisotropy_eta": [1 / 3, 1 / 6, 0],
        "barycentric_x": [1, 0, 0.5],
        "barycentric_y": [0, 0, np.sqrt(3) / 2],
        "barycentric_2c": [0, 1, 0],
    }
    for name, corners in expected.items():
        assert_allclose(found[name], [*corners, np.nan, np.nan], atol=1e-12)


def test_anisotropy_does_not_depend_on_the_frame():
    data = red_record()
    plain, rotated = data.turb.anisotropy(), data.turb.rotate("double").turb.anisotropy()
    xr.testing.assert_allclose(plain, rotated)
