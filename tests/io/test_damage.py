"""Damaged files: every good row is kept, and every other one counted."""

import gzip
import os
import tracemalloc

import numpy as np
import pytest

import turbxr
from tests.io import test_formats as formats
from tests.io.logger_files import (
    assert_reads,
    csv_lines,
    read,
    samples,
    save,
    toa5_lines,
    tob1_bytes,
    tob3_bytes,
    totals,
)
from turbxr.io import limits

TABLE = samples(60)
TEXT = "\r\n".join(toa5_lines(TABLE)).encode() + b"\r\n"


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("lost", [3, 4, 9, 30])
def test_a_cut_last_line_is_not_read_as_a_shorter_number(lost, tmp_path):
    path = written(tmp_path / "a.dat", TEXT[:-lost])
    assert_reads(path, TABLE[:-1])
    assert totals(path) == (600, 0, 1)


def test_a_whole_last_line_needs_no_line_break(tmp_path):
    assert_reads(written(tmp_path / "a.dat", TEXT[:-2]), TABLE, strict=True)


def test_a_cut_record(tmp_path):
    path = written(tmp_path / "a.dat", tob1_bytes(TABLE)[:-5])
    assert_reads(path, TABLE[:-1])
    assert totals(path) == (600, 0, 1)


def test_nuls_after_a_power_cut(tmp_path):
    lines = TEXT.splitlines(keepends=True)
    content = b"".join(lines[:205])[:-4] + b"\0" * 50_000 + b"".join(lines[304:]) + b"\0" * 9000
    path = written(tmp_path / "a.dat", content)
    assert_reads(path, TABLE.drop(TABLE.index[200:300]))
    assert totals(path) == (501, 0, 1)


def test_garbled_lines_are_counted_and_strict_mode_names_the_first(tmp_path):
    lines = toa5_lines(TABLE)
    lines[104] = lines[104].replace(".", "x")
    lines[204] = lines[204][:30] + lines[205]
    lines[304] = 'ÿ\x07"#garbage'
    lines[404] = lines[404].replace("2024-06", "2024-16")
    del lines[205]
    path = save(tmp_path / "a.dat", lines, encoding="latin-1")
    assert_reads(path, TABLE.drop(TABLE.index[[100, 200, 201, 300, 400]]))
    assert totals(path) == (599, 0, 4)
    with pytest.raises(turbxr.InputError, match=r"a\.dat, line 105: rows rejected"):
        read(path, strict=True)


def test_without_a_clock_a_garbled_line_keeps_its_place(tmp_path):
    lines = csv_lines(TABLE, None, "u,v,w,ts")
    lines[101], lines[201] = "3.1,-0", ",,,"
    path = save(tmp_path / "20240615_1200.csv", lines)
    assert_reads(path, TABLE.drop(TABLE.index[[100, 200]]), **formats.NAMED)


def test_a_cut_archive_keeps_its_rows_but_a_corrupt_one_is_not_trusted(tmp_path):
    packed = gzip.compress(TEXT)
    path = written(tmp_path / "a.gz", packed[: len(packed) // 2])
    assert_reads(path, TABLE[: len(read(path))])
    assert len(read(path)) > 250
    assert totals(path)[2] == 1
    with pytest.raises(turbxr.InputError, match="corrupt"):
        read(written(path, packed[:-8] + b"\0\0\0\0" + packed[-4:]))


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"", "empty"),
        (b"\0" * 4000, "empty"),
        (b"".join(TEXT.splitlines(keepends=True)[:4]), "no rows"),
        (b"\x1f\x8b" + b"broken" * 9, "corrupt"),
        (np.random.default_rng(0).bytes(5000), "not a table"),
    ],
    ids=range(5),
)
def test_one_bad_file_stops_only_a_strict_run(content, why, tmp_path):
    written(tmp_path / "bad.dat", content)
    written(tmp_path / "good.dat", TEXT)
    assert_reads(tmp_path, TABLE)
    assert why in turbxr.audit(tmp_path).file_notes[0].item()
    with pytest.raises(turbxr.InputError, match=rf"bad\.dat: .*{why}"):
        read(tmp_path, strict=True)


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"1," * 3_000_000, "lines under 1 MiB"),
        ((b"1," * 3000 + b"\n") * 12, "3001 columns"),
        (gzip.compress(TEXT + b"\0" * 9_000_000), "unpacks to more than"),
    ],
    ids=["line", "columns", "unpacked"],
)
def test_limits(content, why, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 1 << 20)
    with pytest.raises(turbxr.InputError, match=why):
        read(written(tmp_path / "a.dat", content))


def valid_file(kind, folder):
    if kind in formats.MESSAGES:
        return "\r\n".join(formats.MESSAGES[kind]).encode()
    small = TABLE[:200]
    return {
        "toa5": lambda: "\r\n".join(toa5_lines(small)).encode(),
        "csv": lambda: "\n".join(csv_lines(small, "%d/%m/%Y %H:%M:%S")).encode(),
        "clockless": lambda: "\n".join(csv_lines(small, None, "u,v,w,t")).encode(),
        "gzip": lambda: gzip.compress(TEXT),
        "tob1": lambda: tob1_bytes(small),
        "tob3": lambda: tob3_bytes(small),
        "ghg": lambda: formats.ghg_file(folder / "source").read_bytes(),
        "isfs": lambda: formats.isfs_file(folder / "source").read_bytes(),
    }[kind]()


def mutated(content, rng):
    data = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        at = int(rng.integers(max(1, min(len(data), rng.choice([400, len(data)])))))
        length = int(rng.choice([1, 1, 4, 60, 2000]))
        match rng.integers(5):
            case 0:
                data[at : at + length] = rng.bytes(length)
            case 1:
                del data[at : at + length]
            case 2:
                data[at:at] = data[at : at + length]
            case 3:
                data[at : at + length] = bytes(
                    rng.choice(list(b'0199,,.:-" \n\0'), length).tolist()
                )
            case 4:
                del data[at + length :]
    return bytes(data)


MUTATIONS = int(os.environ.get("TURBXR_MUTATIONS", "25"))
KINDS = [*formats.MESSAGES, "toa5", "csv", "clockless", "gzip", "tob1", "tob3", "ghg", "isfs"]


@pytest.mark.parametrize("kind", KINDS)
def test_mutated_files_end_in_data_or_an_input_error(kind, tmp_path):
    content, path = valid_file(kind, tmp_path), tmp_path / "20240615_1200.dat"
    options = formats.NAMED if kind in (*formats.MESSAGES, "clockless") else {}
    tracemalloc.start()
    try:
        for seed in range(MUTATIONS):
            path.write_bytes(mutated(content, np.random.default_rng(seed)))
            try:
                account = turbxr.audit(path, **options)
            except turbxr.InputError as error:
                assert path.name in str(error), seed  # noqa: PT017
            else:
                assert 0 <= account.rows_rejected[0] <= account.rows_read[0], seed
            assert tracemalloc.get_traced_memory()[1] < 400e6, seed
    finally:
        tracemalloc.stop()
