import numpy as np
import pytest

import gcstore
from gcstore import GcstoreError
from gcstore.identify.indices import Curve
from gcstore.identify.ladder import DOMINANT_SHARE, find_ladder
from gcstore.model import PeakList, Spectra
from tests.identify.mixtures import (
    COMPOUNDS,
    EXPECTED,
    LADDER,
    alkane,
    compound,
    fame,
    mixture,
    names_by_time,
    write_msp,
    write_runs,
)

INDICES = [ri for _, ri, _ in COMPOUNDS.values()]


def peak_list(peaks):
    spectra = Spectra.from_pairs((list(ions), list(ions.values())) for _, ions, _ in peaks)
    return PeakList.build([rt for rt, *_ in peaks], spectra, area=[area for *_, area in peaks])


def indices(study):
    return study.sql("SELECT ri FROM features WHERE ri % 100 BETWEEN 20 AND 80 ORDER BY rt")["ri"].to_list()


def test_a_curve_is_linear_between_and_beyond_its_markers():
    curve, rt = (
        Curve(np.array([100.0, 200, 400]), np.array([1000.0, 1100, 1200])),
        np.array([50.0, 150, 300, 600]),
    )
    assert curve.index_at(rt).tolist() == [950, 1050, 1150, 1300]
    assert curve.time_at(curve.index_at(rt)).tolist() == rt.tolist()
    assert curve.is_outside(rt).tolist() == [True, False, False, True]


def test_members_without_a_molecular_ion_are_counted_and_impurities_passed_over():
    def member(n):
        return {mz: value for mz, value in alkane(n).items() if mz % 14 != 2 or n in (12, 13, 16)}

    peaks = [(30.0 * n, member(n), 1e6) for n in range(10, 20) if n != 14]
    ladder = find_ladder(peak_list([*peaks, (345.0, alkane(15), 2e3), (361.5, member(11), 2e5)]))
    assert ladder.scale == "alkane"
    assert dict(zip(ladder.ri, ladder.rt, strict=True)) == {100 * n: 30 * n for n in range(10, 20) if n != 14}


def test_an_internal_standard_among_traces_of_its_homologues_is_no_ladder():
    def sample(standard):
        series = [(30.0 * n, alkane(n), 1e7 if n == standard else 1e4) for n in range(11, 17)]
        return peak_list([*series, (400.0, compound(1), 1e6)])

    assert find_ladder(sample(12)) is None
    assert find_ladder(sample(11)).share < DOMINANT_SHARE


def test_a_fame_ladder_may_change_its_step():
    carbons = [8, 9, 10, 12, 14, 16]
    ladder = find_ladder(peak_list([(40.0 * n, fame(n), 1e6) for n in carbons]))
    assert (ladder.scale, ladder.ri.tolist()) == ("fame", [100 * n for n in carbons])


def test_other_compounds_and_unnumbered_series_are_no_ladder():
    assert find_ladder(peak_list([(10.0 * i, compound(i), 1e6) for i in range(30)])) is None
    bare = {mz: value for mz, value in alkane(12).items() if mz != 170}
    assert find_ladder(peak_list([(10.0 * i, bare, 1e6) for i in range(8)])) is None


def test_markers_in_minutes_give_indices_and_extrapolation_is_marked(study, markers):
    study.calibrate(markers)
    assert indices(study) == pytest.approx(INDICES, abs=2)
    rows = study.sql("SELECT ri_scale, ri_extrapolated FROM features ORDER BY rt").rows()
    assert rows == [("alkane", False)] * 4 + [("alkane", True)]
    study.calibrate(None)
    assert indices(study) == []


@pytest.mark.parametrize("content", ["RT,RI\n900,1000\n1000,1100", "RT (s),RI\n1,1000\n2.5,1100"])
def test_markers_that_miss_the_runs_are_refused(study, tmp_path, content):
    (tmp_path / "far.csv").write_text(content, "utf-8")
    with pytest.raises(GcstoreError, match=r"far\.csv.*do not cover the runs"):
        study.calibrate(tmp_path / "far.csv")
    assert study.sql("FROM markers").is_empty()


def test_each_batch_is_read_off_the_ladder_that_is_found_in_it(tmp_path):
    late = [(rt + 3, *rest) for rt, *rest in LADDER]
    write_runs(tmp_path / "runs", a=mixture(), ladder1=LADDER, b=mixture(3), ladder2=late)
    (tmp_path / "sheet.csv").write_text("file,batch\na,1\nladder1,1\nb,2\nladder2,2\n", "utf-8")
    study = gcstore.open(tmp_path / "study", create=True)
    study.add(tmp_path / "runs", samples=tmp_path / "sheet.csv")
    study.process(library=write_msp(tmp_path / "lib.msp"))
    assert study.sql("SELECT DISTINCT source, batch FROM markers ORDER BY 1").rows() == [
        ("ladder1", "1"),
        ("ladder2", "2"),
    ]
    assert indices(study) == pytest.approx(INDICES, abs=2)
    assert names_by_time(study) == EXPECTED

    study.remove("ladder1")
    study.process()
    assert study.sql("SELECT DISTINCT source FROM markers").item() == "ladder2"
    assert indices(study) == pytest.approx(INDICES, abs=2)


def test_two_scales_are_never_compared_silently(study, tmp_path, caplog):
    [ladder] = write_runs(
        tmp_path / "runs", fames=[(rt, fame(10 + i), 1e5) for i, (rt, *_) in enumerate(LADDER)]
    )
    study.calibrate(ladder)
    library = write_msp(tmp_path / "lib.msp")
    study.identify(library)
    assert "fame scale" in caplog.text and "not compared" in caplog.text
    assert study.sql("SELECT count(retention) FROM identifications").item() == 0
    study.add_library(library, scale="fame")
    assert names_by_time(study) == EXPECTED
    assert study.sql("SELECT min(retention) FROM identifications WHERE chosen").item() > 0.9


def test_a_source_that_is_no_ladder_is_refused(study, markers):
    with pytest.raises(GcstoreError, match="no series"):
        study.calibrate("a")
    with pytest.raises(GcstoreError, match="neither a sample"):
        study.calibrate("nothing")
    with pytest.raises(GcstoreError, match="No sample is in batch"):
        study.calibrate(markers, batch=3)
