"""Measure turbxr on generated 20 Hz files, beside a pandas script and a peer, in one run.

Run ``python -m benchmarks.archive`` on idle cores, on Linux or macOS. It needs about 8 GB in
``--data``, which it fills on the first run. It exits with 1 if a target is missed.
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import archive_data as data

# Idle BLAS threads spin, which would count against the script.
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}


def once(job, files, out, **options):
    command = [
        sys.executable,
        "-m",
        "benchmarks.archive_jobs",
        job,
        files,
        out,
        json.dumps(options),
    ]
    printed = subprocess.run(command, env=ONE_THREAD, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(printed.splitlines()[-1])


def measure(label, job, files, repeats, **options):
    """Return the best of some runs, each into a new folder."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as out:
            runs.append(once(job, files, out, **options))
    best = {key: min(run[key] for run in runs) for key in ("cpu", "wall")}
    best["memory"] = max(run["memory"] for run in runs)
    print(
        f"| {label} | {best['cpu']:.1f} | {best['wall']:.1f} | {best['memory']:.0f} |", flush=True
    )
    return best


def rerun_share(root, days):
    """Return the CPU time of a rerun after one new day, over that of the run before it."""
    with tempfile.TemporaryDirectory(dir=root) as out:
        raw, files = Path(out, "raw"), sorted(data.text(root, days).iterdir())
        raw.mkdir()
        costs = []
        for batch in (files[:-48], files[-48:]):
            for path in batch:
                os.link(path, raw / path.name)
            costs.append(once("runner", raw, out, full=True)["cpu"])
    return costs[1] / costs[0]


def start_up():
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "turbxr", "--version"], check=True, capture_output=True
        )
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=Path(tempfile.gettempdir(), "turbxr-benchmark")
    )
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    root, n = given.data.resolve(), given.repeats
    text, zarr, tob1 = data.text(root, 10), data.zarr_archive(root, 10), data.tob1(root, 10)
    print("| Ten days, unless stated | CPU s | Wall s | Peak MB |\n|---|--:|--:|--:|")
    measure("pyarrow parsing alone", "parse_floor", text, n)
    script = measure("pandas script", "pandas_script", text, n)
    basic = measure("Covariances, runner", "runner", text, n)
    lazy = measure("Covariances, lazy accessor chain", "accessor", text, n)
    stored = measure("Covariances from Zarr", "runner", zarr, n)
    binary = measure("Covariances from TOB1", "runner", tob1, n)
    full = measure("Full chain", "runner", text, n, full=True)
    two = measure("Full chain, 2 workers", "runner", text, n, full=True, workers=2)
    measure("The same from one file", "runner", data.one_file(root, 10), n, full=True, workers=2)
    day = measure("Full chain, one day", "runner", data.text(root, 1), n, full=True)
    year = measure("Open a year of two stations, Zarr", "open_year", data.year_of_zarr(root), n)
    year_text = measure("The same, 35,040 TOA5 files", "open_year", data.year_of_text(root), 1)
    checks = [
        ("Covariances over the script, runner", basic["cpu"] / script["cpu"], "<=", 0.7),
        ("Covariances over the script, accessor", lazy["cpu"] / script["cpu"], "<=", 0.7),
        ("Full chain over the script", full["cpu"] / script["cpu"], "<=", 1.1),
        ("Wall time, 1 worker over 2", full["wall"] / two["wall"], ">=", 1.6),
        ("Covariances, text over Zarr", basic["cpu"] / stored["cpu"], ">=", 2.5),
        ("Covariances, text over TOB1", basic["cpu"] / binary["cpu"], ">=", 2.5),
        ("Time, ten days over one", full["cpu"] / day["cpu"], "<=", 11),
        ("Memory, ten days over one", full["memory"] / day["memory"], "<=", 1.3),
        ("Peak MB, 2 workers", two["memory"], "<=", 1000),
        ("Opening a year, MB", max(year["memory"], year_text["memory"]), "<=", 500),
        ("Opening a year from Zarr, s", year["wall"], "<=", 5),
    ]
    if importlib.util.find_spec("TaylorSwift"):
        peer = measure("taylorswift-spectra", "taylorswift", text, 1)
        checks.append(
            ("taylorswift-spectra over the full chain", peer["cpu"] / full["cpu"], ">=", 5)
        )
    checks.append(("Rerun after one new day in 30, share", rerun_share(root, 30), "<=", 0.15))
    print("\n| Ratio | Measured | Target | |\n|---|--:|--:|---|")
    missed = 0
    for label, value, sense, target in checks:
        met = value <= target if sense == "<=" else value >= target
        missed += not met
        print(f"| {label} | {value:.3g} | {sense} {target} | {'met' if met else 'MISSED'} |")
    print(f"\nStart-up of the command: {start_up():.2f} s")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
