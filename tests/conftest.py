import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=15,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def field_data():
    """The folder of real records, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TURBXR_FIELD_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real records in {folder}; set TURBXR_FIELD_DATA")
    return folder


@pytest.fixture(scope="session")
def eddypro(field_data):
    """EddyPro 6.2.1's results for the real records."""
    return pd.read_csv(field_data / "eddypro" / "results.csv", parse_dates=["start"])


@pytest.fixture(scope="session")
def reference_blocks(field_data):
    """The 52 blocks that EddyPro processed, in memory, by (record, minutes)."""
    import numpy as np
    import xarray as xr

    def record(frames, start, rate, closed, name, **facts):
        frame = pd.concat(frames)
        step = np.timedelta64(10**9 // rate, "ns")
        time = np.datetime64(start, "ns") + (np.arange(len(frame)) + (closed == "right")) * step
        facts |= {"altitude": 0.0, "closed": closed}
        return xr.Dataset(
            {n: (("station", "time"), frame[n].to_numpy()[None]) for n in ("u", "v", "w", "temp")},
            {"time": time, "station": [name]} | {k: ("station", [v]) for k, v in facts.items()},
        )

    def kelvin(frame):
        return frame.assign(temp=frame.temp + 273.15)

    names = ["u", "v", "w", "temp"]
    toa5 = record(
        [
            kelvin(pd.read_csv(p, skiprows=4, usecols=[2, 3, 4, 7], names=names))
            for p in sorted(field_data.glob("toa5/*.dat"))
        ],
        *("2012-06-07T12:45", 20, "right", "toa5"),
        **{"height": 7.11, "canopy_height": 4.42, "latitude": 35.0, "u_bearing": 180.0},
    )
    icos = record(
        [pd.read_csv(next(field_data.glob("icos/DE*")), skiprows=1, usecols=range(4), names=names)],
        *("2019-07-30T11:30", 20, "right", "icos"),
        **{"height": 45.0, "canopy_height": 33.33, "latitude": 52.08656, "u_bearing": 0.0},
    )
    gold = record(
        [
            kelvin(pd.read_csv(p, usecols=range(4), names=["w", "u", "v", "temp"])).reindex(
                range(18000)
            )
            for p in sorted(field_data.glob("gold/*.gz"))
        ],
        *("2002-04-14T00:00", 10, "left", "gold"),
        **{"height": 2.0, "canopy_height": 0.25, "latitude": 38.4067, "u_bearing": 0.0},
    )
    return {
        ("toa5", 15): toa5.turb.resample("15min"),
        ("toa5", 30): toa5.turb.resample("30min", offset="15min"),
        ("icos", 30): icos.turb.resample("30min"),
        ("gold", 30): gold.turb.resample("30min"),
    }
