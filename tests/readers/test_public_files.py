"""Real instrument files, against their published counts and against other readers."""

import csv
import zipfile

import netCDF4
import numpy as np
import pytest

from gcstore.readers import find_inputs, read
from gcstore.readers.sheet import match_sheet, read_sheet
from tests.readers.makers import load, refusal

COUNTS = {
    "andi/HP/CENTSCNH.CDF": (621, 7638),
    "andi/HP/CENTSIDH.CDF": (421, 842),
    "andi/FINNIGAN/CENTSCNH.CDF": (100, 2355),
    "andi/FISONS_A/CENTSCNL.CDF": (21, 538),
    "andi/TEKNIVNT/CENTSCNH.CDF": (19, 1818),
    "andi/130513_REF_SOL2_2_50_50_1.CDF.zip": (5999, 976362),
    "andi/glucoseA-short.cdf": (501, 152365),
    "andi/5ppm.CDF": (2021, 5750),
    "agilent/T1F7.D": (2439, 157518),
    "agilent/3hr_10cGy_10r.D": (4980, 883501),
    "agilent/PNNL_FAMEs.D": (4989, 658389),
    "agilent/yellow.D": (1307, 197291),
    "mzml/T1F7.mzXML": (2439, 157518),
    "mzml/FKB-FA-060-RI.mzML": (1878, 73730),
    "mzml/FKB-FA-060-A1.mzML": (1878, 62093),
    "mzml/gc_orbi_profile_21scans.mzML": (21, 99431),
    "jcamp/Chromatogram1.JDX": (236, 9937),
}
REFUSED = {
    "andi/FINNIGAN/LIBRARY.CDF": "spectral library",
    "andi/FISONS_A/LIBRARY.CDF": "spectral library",
    "not-gcms/08GB.cdf": "without mass spectra",
    "not-gcms/SHIMADZU.CDF": "without mass spectra",
    "not-gcms/agilent-gcms-tic.cdf": "without mass spectra",
}


@pytest.fixture(scope="module")
def data(shared):
    return shared / "data"


@pytest.mark.parametrize("name", COUNTS)
def test_counts(name, data):
    run = load(data / "raw" / name)
    assert (len(run.rt), len(run.scans.mz)) == COUNTS[name]
    assert run.profile == ("profile" in name)


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name, data):
    assert REFUSED[name] in refusal(data / "raw" / name)


def test_andi_equals_what_the_netcdf_library_reads(data):
    sources = find_inputs([data / "raw/andi", data / "studies/piper/T1F7.CDF"]).sources
    sources = [source for source in sources if source.name != "LIBRARY" and "REF_SOL" not in source.name]
    assert len(sources) == 15
    for source in sources:
        run = read(source)
        assert run.profile == (source.name == "CONTINUM")
        content = (
            zipfile.Path(source.path, source.member).read_bytes()
            if source.member
            else source.path.read_bytes()
        )
        with netCDF4.Dataset("memory", memory=content) as dataset:
            dataset.set_auto_mask(False)
            mz, intensity, starts = (
                dataset[name][:] for name in ("mass_values", "intensity_values", "scan_index")
            )
            has_counts = "point_count" in dataset.variables
            counts = dataset["point_count"][:] if has_counts else np.diff(starts, append=len(mz))
            assert np.array_equal(run.rt, dataset["scan_acquisition_time"][:])
        for scan, (start, count) in enumerate(zip(starts, counts, strict=True)):
            points = start + np.argsort(mz[start : start + count], kind="stable")
            assert np.array_equal(run.scans[scan], (mz[points], intensity[points]))


def test_the_run_with_a_false_offset_has_the_expected_heights(data):
    run = load(data / "raw/andi/130513_REF_SOL2_2_50_50_1.CDF.zip")
    minutes = run.rt[run.scans.owners()] / 60
    for row in csv.DictReader((data / "expected/volatiles-heights.csv").read_text("utf-8").splitlines()):
        near = (abs(minutes - float(row["apex_min"])) < 0.01) & (np.round(run.scans.mz) == int(row["ion"]))
        assert run.scans.intensity[near].max() == float(row["height"])


@pytest.mark.parametrize("name", ["agilent/T1F7.D", "mzml/T1F7.mzXML"])
def test_one_run_in_three_formats_has_the_same_points(name, data):
    run, andi = load(data / "raw" / name), load(data / "studies/piper/T1F7.CDF")
    assert np.array_equal(run.scans.offsets, andi.scans.offsets)
    # The mzXML was converted from MassHunter's finer copy of the points, which data.ms rounds.
    rounding = {"rtol": 1e-3, "atol": 0.51} if name.endswith("XML") else {"rtol": 0}
    np.testing.assert_allclose(run.scans.intensity, andi.scans.intensity, **rounding)
    np.testing.assert_allclose(run.scans.mz, andi.scans.mz, rtol=0, atol=0.051)
    np.testing.assert_allclose(run.rt, andi.rt, rtol=0, atol=0.0051)


@pytest.mark.parametrize("name", ["3hr_10cGy_10r.D/DATA.MS", "yellow.D/dataSim.ms"])
def test_agilent_totals_equal_rainbows(name, data):
    theirs = pytest.importorskip("rainbow.agilent.chemstation").parse_ms(str(data / "raw/agilent" / name))
    run = load(data / "raw/agilent" / name)
    np.testing.assert_allclose(run.rt, theirs.xlabels * 60)
    assert np.array_equal(np.bincount(run.scans.owners(), run.scans.intensity), theirs.data.sum(axis=1))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("chromatof-1D-sample.csv", 594),
        ("chromaTOFex.tof", 551),
        ("SampleA.txt", 24),
        ("gcxgc/wt_t1_a.csv", 280),
        ("ramclustr-orbitrap.msp", 51),
    ],
)
def test_peak_lists(name, count, data):
    peaks = load(data / "peaklists" / name)
    assert len(peaks) == count and (peaks.area > 0).all() and 100 < peaks.rt[0] < peaks.rt[-1] < 5000
    assert peaks.accurate == ("orbitrap" in name)
    assert np.isfinite(peaks.rt2).all() == name.startswith(("Sample", "gcxgc"))


@pytest.mark.parametrize(
    ("study", "sheet", "count"), [("piper", "samples.csv", 24), ("spikelite", "targets.txt", 9)]
)
def test_sheets_match_their_folders(study, sheet, count, data):
    found = find_inputs([data / "studies" / study])
    labels = {source: (source.name, source.label) for source in found.sources}
    match = match_sheet(read_sheet(data / "studies" / study / sheet), labels)
    assert (len(match.rows), match.messages, found.problems) == (count, [], [])
