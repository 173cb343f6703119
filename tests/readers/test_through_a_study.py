"""What the readers give, once it has been through the whole job."""

import polars as pl
import pytest

import gcstore
from tests.readers.makers import SCANS, andi


def test_amdis_lists_align_to_a_matrix_without_raw_data(shared, tmp_path):
    folder = shared / "data/studies/spikelite"
    with gcstore.open(tmp_path / "study", create=True) as study:
        study.add(folder, samples=folder / "targets.txt")
        study.process()
        groups = study.sql("SELECT group_name, count(*) FROM samples GROUP BY ALL ORDER BY ALL").rows()
        cells = study.sql("SELECT feature_id, status::VARCHAR AS status, area FROM abundances")
    assert groups == [("mmA", 3), ("mmC", 3), ("mmD", 3)]
    assert set(cells["status"]) == {"detected", "unmeasured"}
    assert (cells["area"].is_null() == (cells["status"] == "unmeasured")).all()
    assert cells.drop_nulls().group_by("feature_id").len().filter(pl.col("len") == 9).height >= 80


def test_one_run_in_three_formats_gives_the_same_strong_features(shared, tmp_path):
    names = ("studies/piper/T1F7.CDF", "raw/agilent/T1F7.D", "raw/mzml/T1F7.mzXML")
    with gcstore.open(tmp_path / "study", create=True) as study:
        study.add([shared / "data" / name for name in names])
        study.process()
        strong = study.sql(
            "SELECT count(area) AS found, min(area) AS low, max(area) AS high "
            "FROM abundances GROUP BY feature_id ORDER BY high DESC LIMIT 30"
        )
    assert strong["found"].to_list() == [3] * 30
    assert strong["low"].to_list() == pytest.approx(strong["high"].to_list(), rel=0.01)


def test_a_sheet_can_be_corrected_after_the_raw_files_are_gone(tmp_path):
    run, sheet = tmp_path / "001.cdf", tmp_path / "samples.csv"
    run.write_bytes(andi(SCANS))
    with gcstore.open(tmp_path / "study", create=True) as study:
        sheet.write_text("file;group;weight\n001;leaf;1,5\n", "utf-8")
        study.add(run, samples=sheet)
        run.unlink()
        sheet.write_text("file;group;weight\n001;root;2,5\n", "utf-8")
        study.add([], samples=sheet)
        described = study.sql("SELECT sample, group_name, weight::DOUBLE FROM samples").rows()
    assert described == [("001", "root", 2.5)]
