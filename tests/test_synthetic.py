import numpy as np
import scipy.signal
import xarray as xr
from numpy.testing import assert_allclose

from turbxr.synthetic import generate


def test_statistics_are_the_set_ones_through_a_whole_day():
    record, known = generate(hours=24, rate=2, faults=False)
    stats = record.turb.resample("30min").turb.rotate("double").turb.covariance()
    for name in set(known) - {"dissipation"}:
        assert_allclose(stats[name], known[name], rtol=1e-9, atol=1e-11, err_msg=name)


def test_spectrum_falls_as_minus_five_thirds_and_the_street_is_late():
    record, known = generate(hours=0.5, start="2024-06-01T12:00", faults=False)
    w = record.turb.rotate("double").w.values
    frequency, density = scipy.signal.welch(w[0], fs=10, nperseg=1024)
    inertial = (frequency > 1) & (frequency < 4.5)
    slope = np.polyfit(np.log(frequency[inertial]), np.log(density[inertial]), 1)[0]
    assert abs(slope + 5 / 3) < 0.05
    lags = scipy.signal.correlation_lags(w.shape[1], w.shape[1]) / 10
    assert lags[scipy.signal.correlate(w[1], w[0]).argmax()] == known.attrs["delay"]


def test_pieces_join_up_and_the_seed_matters():
    whole, _ = generate(hours=1, rate=1)
    second, _ = generate(hours=0.5, rate=1, start="2024-06-01T00:30", stations=["street"])
    xr.testing.assert_equal(whole.sel(station=["street"], time=second.time), second)
    assert not whole.equals(generate(hours=1, rate=1, seed=1)[0])
