"""A file past a limit is refused before memory is spent on it."""

import gzip
import tracemalloc
import zipfile
import zlib

import pytest

from gcstore.errors import InputError
from gcstore.readers import content_hash, find_inputs, limits, source
from tests.readers.makers import RUN_MAKERS, SCANS, agilent, andi, load, mzml, refusal, scans_of


def refusal_within(megabytes, path, content=None):
    tracemalloc.start()
    try:
        cause = refusal(path, content)
        assert tracemalloc.get_traced_memory()[1] < megabytes * limits.MIB
    finally:
        tracemalloc.stop()
    return cause


@pytest.mark.parametrize(("maker", "place"), [(andi, 4), (agilent, 0x116)])
def test_a_header_that_claims_billions(maker, place, tmp_path):
    content = bytearray(maker())
    content[place : place + 4] = b"\x7f\xff\xff\xff"
    assert "past the limit" in refusal_within(5, tmp_path / "run.cdf", bytes(content))


def test_netcdf4_that_claims_billions(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "run.cdf", "w") as dataset:
        dataset.createDimension("point_number", 10**10)
        dataset.createVariable("mass_values", "f8", ("point_number",), zlib=True)
    assert "past the limit" in refusal_within(5, tmp_path / "run.cdf")


def test_gzip_that_expands_without_end(tmp_path):
    content = gzip.compress(andi()) + gzip.compress(bytes(limits.MIB)) * 300
    assert "decompresses to more than" in refusal_within(100, tmp_path / "run.cdf.gz", content)
    with pytest.raises(InputError, match="decompresses to more than"):
        content_hash(find_inputs([tmp_path]).sources[0])


def test_a_zip_is_refused_by_its_stated_size(tmp_path):
    with zipfile.ZipFile(tmp_path / "runs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run.cdf", andi() + bytes(70 * limits.MIB))
    assert "decompresses to more than" in refusal_within(5, tmp_path / "runs.zip")


def test_an_xml_array_that_expands_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", limits.MIB)
    monkeypatch.setattr(limits, "EXPANSION", 2)
    packed = zlib.compress(bytes(40 * limits.MIB))
    load(tmp_path / "run.mzML", mzml())  # imports are not what is measured
    content = mzml(coding=lambda _: ([1000523, 1000574], packed))
    assert "once decompressed" in refusal_within(20, tmp_path / "run.mzML", content)


def test_a_large_compressed_run_is_measured_and_then_read(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_KEPT_UNMEASURED_BYTES", 10)
    assert scans_of(load(tmp_path / "run.gz", gzip.compress(andi()))) == SCANS


@pytest.mark.parametrize("maker", RUN_MAKERS)
@pytest.mark.parametrize(
    ("limit", "value"), [("FILE_BYTES", 100), ("POINTS", 7), ("SCANS", 3), ("MZ", 300), ("SECONDS", 61)]
)
def test_each_limit_holds_for_each_format(maker, limit, value, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    assert "limit" in refusal(tmp_path / "run.cdf", maker())
