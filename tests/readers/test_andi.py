import numpy as np
import pytest

from tests.readers.makers import SCANS, andi, load, refusal, scans_of

MZ, INTENSITY = np.array([point for _, points in SCANS for point in points]).T
FILL = 9.969209968386869e36


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.cdf"


@pytest.mark.parametrize(
    "layout", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("records", [True, False])
def test_every_netcdf_layout(layout, records, path):
    content = andi(layout=layout, records=records)
    assert scans_of(load(path, content)) == SCANS
    assert "cut short" in refusal(path, content[: 2000 if layout == "NETCDF4" else -8])


def test_scale_factors_and_offsets(path):
    content = andi(
        mass_values=(MZ * 4).astype("i2"),
        intensity_values=((INTENSITY - 100) / 5).astype("i2"),
        notes={
            "mass_values": {"scale_factor": 0.25},
            "intensity_values": {"scale_factor": 5.0, "add_offset": 100.0},
        },
    )
    assert scans_of(load(path, content)) == SCANS


def test_an_offset_that_the_scan_totals_contradict_is_not_applied(path):
    notes = {"intensity_values": {"add_offset": 1.0}}
    assert scans_of(load(path, andi(notes=notes))) == SCANS
    assert load(path, andi(notes=notes, total_intensity=None)).scans.intensity.tolist() == list(INTENSITY + 1)


@pytest.mark.parametrize("missing", ["scan_index", "point_count"])
@pytest.mark.parametrize("values", [None, np.full(4, -2147483647, "i4"), np.zeros(4, "i4")])
def test_either_index_is_enough(missing, values, path):
    assert scans_of(load(path, andi(**{missing: values}))) == SCANS


def test_padding_between_and_after_scans(path):
    content = andi(
        scan_index=np.array([0, 4, 4, 7], "i4"),
        mass_values=np.insert(MZ, [3, 5, 8, 8], 2.0),
        intensity_values=np.insert(INTENSITY, [3, 5, 8, 8], 64.0),
    )
    assert scans_of(load(path, content)) == SCANS


@pytest.mark.parametrize(
    ("fill", "notes"), [(FILL, {}), (np.nan, {"_FillValue": np.nan}), (-5.0, {"_FillValue": -5.0})]
)
def test_fill_values_are_not_points(fill, notes, path):
    content = andi(
        scan_index=None,
        point_count=np.array([4, 0, 2, 3], "i4"),
        mass_values=np.insert(MZ, 1, 60),
        intensity_values=np.insert(INTENSITY, 1, fill),
        notes={"intensity_values": notes},
    )
    assert scans_of(load(path, content)) == SCANS


def test_times_in_minutes(path):
    minutes = np.array([rt / 60 for rt, _ in SCANS])
    content = andi(scan_acquisition_time=minutes, notes={"scan_acquisition_time": {"units": "Minutes"}})
    assert load(path, content).rt == pytest.approx([rt for rt, _ in SCANS])


def test_metadata_never_blocks_a_run(path):
    attributes = {"experiment_title": "5 XXl", "experiment_date_time_stamp": "19999999999999"}
    content = andi(attributes=attributes, instrument_name=np.arange(4.0)).replace(b"XX", b"\x81\xb5")
    run = load(path, content)
    assert scans_of(run) == SCANS
    assert run.metadata == {"format": "ANDI-MS", "title": "5 \ufffdµl"}


def test_metadata(path):
    content = andi(
        attributes={"experiment_date_time_stamp": "19900130131300-700"},
        mass_range_min=np.full(4, 45.0),
        mass_range_max=np.array([500, -9999, 600, 0.0]),
    )
    expected = {
        "format": "ANDI-MS",
        "acquired": "1990-01-30T13:13:00-07:00",
        "mz_min": "45.0",
        "mz_max": "600.0",
    }
    assert load(path, content).metadata == expected


@pytest.mark.parametrize("records", [True, False])
def test_a_copy_that_still_ends_in_zeros(records, path):
    assert "cut short" in refusal(path, andi(records=records)[:-16] + bytes(16))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scan_index": None, "point_count": None}, "neither scan_index nor point_count"),
        ({"point_count": np.array([3, 0, 2, 2**31 - 1], "i4")}, "cut short"),
        ({"point_count": np.array([3, 0, -2, 3], "i4")}, "negative number of points"),
        ({"scan_index": np.array([0, 3, 2, 5], "i4")}, "scans overlap"),
        ({"mass_values": None}, "without mass spectra"),
        ({"mass_values": MZ * 1000}, "m/z of 50000"),
        ({"intensity_values": INTENSITY * np.nan}, "intensity of nan"),
        ({"intensity_values": np.where(np.arange(8) > 4, FILL, INTENSITY)}, "never written"),
        ({"scan_acquisition_time": np.full(4, -9999.0)}, "spectral library"),
        ({"scan_acquisition_time": np.array([1, 2, FILL, 4])}, "points but no time"),
        ({"scan_acquisition_time": np.zeros(4)}, "same time"),
        ({"attributes": {"experiment_type": "Library Mass Spectrum"}}, "spectral library"),
    ],
)
def test_refusals(changes, cause, path):
    assert cause in refusal(path, andi(**changes))
