import re

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_cf_round_trip
from turbxr import InputError
from turbxr.models import grid_convergence, soil

DAY = {"mean": 288, "waves": [{"amplitude": 10, "period": "24h"}]}
YEAR = {"mean": 288, "waves": [{"amplitude": 10, "period": "365D"}]}


@pytest.mark.parametrize(
    ("arguments", "samples", "damping_depth"),
    [
        ({"surface_temp": DAY, "depth": 1, "cells": 100, "duration": "30D"}, 48, 0.06949),
        (
            {"surface_temp": YEAR, "depth": 15, "cells": 150, "duration": "7300D", "step": "5D"},
            73,
            1.3275,
        ),
        *(
            (
                {"surface_temp": DAY, "depth": 0.6, "cells": 60, "duration": "8D", "step": "3min"}
                | {"method": method},
                480,
                0.06949,
            )
            for method in ("explicit", "implicit")
        ),
    ],
)
def test_damping_and_lag(arguments, samples, damping_depth):
    cycle = soil(**arguments).temp[-samples:].sel(depth=slice(0, 3 * damping_depth))
    wave = np.fft.rfft(cycle.values, axis=0)[1]
    ratio, depth = wave[1:] / wave[0], cycle.depth.values[1:]
    np.testing.assert_allclose(-depth / np.log(np.abs(ratio)), damping_depth, rtol=0.01)
    np.testing.assert_allclose(-np.unwrap(np.angle(ratio)), depth / damping_depth, rtol=0.01)


def test_surface_flux_leads_the_temperature_by_an_eighth_of_a_day():
    top = soil(surface_temp=DAY, depth=1, cells=200, duration="20D").isel(depth=0)
    flux, temp = (np.fft.rfft(x[-49:-1].values)[1] for x in (top.soil_heat_flux, top.temp))
    assert flux / temp == pytest.approx(0.25 / 0.06949 * (1 + 1j), rel=0.005)


@pytest.mark.parametrize(("method", "order"), [("crank_nicolson", 2), ("implicit", 1)])
def test_order_in_time(method, order):
    study = grid_convergence(
        soil,
        {"step": ["20min", "10min", "5min"]},
        lambda run: run.temp.sel(depth=0.1)[-1],
        **{"surface_temp": DAY, "depth": 1, "cells": 20, "duration": "30h", "method": method},
    )
    assert study.observed_order[-1].item() == pytest.approx(order, abs=0.1)


def test_layers_conduct_in_series():
    layers = [[0.25, 0.5], [0.25, 2.0]]
    slab = {"depth": 1, "cells": 10, "conductivity": layers, "method": "implicit"}
    held = soil(surface_temp=300, bottom_temp=280, duration="5000D", step="500D", **slab)
    flux = 20 / (0.25 / 0.5 + 0.75 / 2)
    np.testing.assert_allclose(held.soil_heat_flux[-1], flux)
    drained = soil(surface_temp=300, bottom_heat_flux=flux, duration="5000D", step="500D", **slab)
    np.testing.assert_allclose(drained.temp[-1], held.temp[-1])


@pytest.mark.parametrize("method", ["explicit", "crank_nicolson", "implicit"])
def test_heat_is_conserved(method):
    fluxes = {"surface_heat_flux": 50, "bottom_heat_flux": 10, "initial_temp": 280}
    run = soil(
        depth=1,
        cells=20,
        diffusivity=[[0, 1e-7], [1, 5e-7]],
        duration="24h",
        method=method,
        **fluxes,
    )
    stored = 1.424e6 * (run.temp[-1] - 280).integrate("depth")
    assert stored.item() == pytest.approx(40 * 86400, rel=1e-10)


def test_unstable_explicit_step_is_refused_with_the_largest_stable_one():
    case = {"surface_temp": DAY, "depth": 0.5, "cells": 50, "method": "explicit"}
    with pytest.raises(InputError, match="largest stable step") as refusal:
        soil(step="1h", duration="24h", **case)
    step = float(re.search(r"stable step is ([\d.]+) s", str(refusal.value))[1])
    assert step == pytest.approx(0.5 * 0.01**2 / 1.7556e-7, rel=1e-3)
    run = soil(step=step, duration=1000 * step, **case)
    assert 278 - 1e-9 <= run.temp.min() <= run.temp.max() <= 298 + 1e-9


def test_measured_forcing_sets_the_times(tmp_path):
    time = np.datetime64("2024-06-01", "ns") + np.arange(5) * np.timedelta64(1, "h")
    measured = xr.DataArray([285.0, 287, 290, 288, 286], {"time": time})
    run = soil(surface_temp=measured, cells=10, step="1h")
    np.testing.assert_array_equal(run.time, time)
    np.testing.assert_allclose(run.temp[:, 0], measured)
    assert assert_cf_round_trip(run, tmp_path / "soil.nc").temp.standard_name == "soil_temperature"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"surface_heat_flux": 5}, "just one"),
        ({"surface_temp": None, "surface_heat_flux": 5}, "needs initial_temp"),
        ({"surface_temp": 15}, "surface_temp reaches 15"),
        ({"bottom_temp": 280, "bottom_heat_flux": 1}, "exclude each other"),
        ({"conductivity": [[0, 1], [1, -1]]}, "conductivity=-1"),
        ({"conductivity": 1, "diffusivity": 1e-7}, "exclude each other"),
        ({"duration": None}, "needs a duration"),
        ({"method": "crank_nicholson"}, "did you mean 'crank_nicolson'"),
        (
            {"surface_temp": {"mean": 288, "waves": [{"amplitude": 1}]}},
            "amplitude, period and peak",
        ),
    ],
)
def test_impossible_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        soil(**{"surface_temp": 288, "duration": "1h"} | arguments)
