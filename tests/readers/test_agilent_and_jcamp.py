import pytest

from tests.readers.makers import SCANS, agilent, jcamp, load, refusal, scans_of

TRANSLATED = """##TITLE=
##DATE= 2019-03-06
##TIME= 12:09
##MASS_RANGE= (50.0, 500.0)
##LAST=  ,  , 1.05
##SCAN_NUMBER= 1
##RETENTION_TIME= 60
##NPOINTS= 0
##SCAN_NUMBER= 2
##RETENTION_TIME= 61.5
##TIC= 30
##NPOINTS= 2
##XYDATA= (XY..XY)
 52.01, 10; 73.5, 20
##SCAN_NUMBER= 3
##RETENTION_TIME= 63
##TIC= 456
##NPOINTS= 1
##XYDATA= (XY..XY)
 73.5, 456
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.dat"


def test_agilent_large_intensities_and_header(path):
    scans = [(1.0, [(50.05, 1.0)]), (2.0, [(60.0 + power, 16383.0 * 8**power) for power in range(4)])]
    run = load(path, agilent(scans))
    assert scans_of(run) == scans
    assert run.metadata == {
        "format": "Agilent ChemStation",
        "title": "vial",
        "acquired": "2021-05-03T00:07:00",
    }


def test_an_agilent_run_still_being_acquired(path):
    content = bytearray(agilent())
    content[0x108:0x11A] = bytes(18)
    assert "still being written" in refusal(path, bytes(content))


def test_jcamp_from_a_translator(path):
    for content in (TRANSLATED, TRANSLATED.rstrip()):
        run = load(path, content)
        assert scans_of(run) == [(60, []), (61.5, [(52.01, 10), (73.5, 20)]), (63, [(73.5, 456)])]
    assert run.metadata == {
        "format": "JCAMP-DX",
        "acquired": "2019-03-06T12:09:00",
        "mz_min": "50.0",
        "mz_max": "500.0",
    }


def test_jcamp_without_an_end_mark_is_still_checked_for_length(path):
    for length in range(len(TRANSLATED) - 1):
        refusal(path, TRANSLATED[:length])


def test_jcamp_units_and_factors(path):
    run = load(path, jcamp().replace("SECONDS", "MINUTES\n##FACTOR= 2, 10, 1"))
    assert scans_of(run) == [
        (rt * 60, [(mz * 2, value * 10) for mz, value in points]) for rt, points in SCANS
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("TYPE= MASS", "TYPE= INFRARED", "no mass spectra"),
        ("(XY..XY)", "(X++(Y..Y))", "only (XY..XY) pairs"),
        ("##PAGE= T=", "##PAGE= N=", "not a run"),
        ("##UNITS", "##MOLFORM= C2 H6 O\n##UNITS", "spectral library"),
        ("73.25, 900.0", "73,25, 900,0", "##NPOINTS says 3"),
        ("T= 60.75", "T= 60,750", "decimal points"),
        ("900.0", "9OO", "'9OO' among its ions"),
    ],
)
def test_jcamp_refusals(old, new, cause, path):
    assert cause in refusal(path, jcamp().replace(old, new))
