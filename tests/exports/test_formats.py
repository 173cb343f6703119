import csv
import re
import zipfile

import fastexcel
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from pyarrow import csv as arrow_csv
from pyarrow import parquet
from pyteomics import mgf, mztab

import gcstore
from gcstore import GcstoreError
from gcstore.commands import export as command
from gcstore.exports import formats, tables
from gcstore.exports.output import distinct
from tests.experiment import AWKWARD, HOSTILE_COMPOUND, LOWERED, RAISED, run_command


def rows_of(path, delimiter=","):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream, delimiter=delimiter))


def worksheet(path, name):
    return fastexcel.read_excel(path).load_sheet(name, schema_sample_rows=None).to_polars()


def areas(study):
    return study.matrix()[:, 1:].to_numpy()


def read(path):
    if path.suffix == ".xlsx":
        return worksheet(path, 0)
    return pl.from_arrow(arrow_csv.read_csv(path) if path.suffix == ".csv" else parquet.read_table(path))


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("value", ["area", "height", "rt", "status"])
def test_a_wide_table_reads_back_as_the_matrix(experiment, tmp_path, ending, value):
    (path,) = experiment.study.export(tmp_path / f"m.{ending}", value=value)
    table, expected = read(path), experiment.study.matrix(value).rename({"name": "name (sample)"})
    assert table.columns == ["feature_id", "rt", "ri", "quant_mz", "name", *expected.columns[1:]]
    table_cells = table.drop("rt", "ri", "quant_mz", "name").cast(expected.schema)
    assert_frame_equal(table_cells, expected, rel_tol=1e-14, abs_tol=0)
    assert HOSTILE_COMPOUND in table["name"]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_a_long_table_holds_every_value_beside_the_normalised_area(experiment, tmp_path, ending):
    study = experiment.study
    table = read(study.export(tmp_path / f"m.{ending}", layout="long", normalise="column:weight")[0])
    expected = study.sql(
        """SELECT feature_id, a.sample, area, height, rt, status, area / weight AS normalised_area
        FROM abundances AS a JOIN samples USING (sample_id) ORDER BY feature_id, sample_id"""
    )
    assert_frame_equal(
        table.select(expected.columns).cast(expected.schema), expected, rel_tol=1e-14, abs_tol=0
    )


def test_a_workbook_has_no_formula_and_keeps_names_as_text(experiment, tmp_path):
    (path,) = experiment.study.export(tmp_path / "m.xlsx")
    with zipfile.ZipFile(path) as book:
        assert not any(b"<f>" in book.read(part) for part in book.namelist())
    assert set(AWKWARD) <= set(worksheet(path, "samples")["sample"])
    assert "gcstore" in dict(worksheet(path, "about").rows())["Methods"]


def test_a_csv_with_names_that_excel_would_alter_brings_a_warning(experiment, tmp_path, caplog):
    experiment.study.export(tmp_path / "m.csv")
    assert all(text in caplog.text for text in ("001", "1E5", "=A1", "xlsx"))


def test_a_table_too_large_for_a_worksheet_is_refused_and_the_old_file_kept(
    experiment, tmp_path, monkeypatch
):
    monkeypatch.setattr(tables, "_MOST_ROWS", 100)
    (tmp_path / "m.xlsx").write_bytes(b"old")
    with pytest.raises(GcstoreError, match="csv or parquet"):
        experiment.study.export(tmp_path / "m.xlsx", layout="long")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def assert_spectrum(mz, intensity, feature, base_peak):
    read_back = dict(zip(mz, intensity, strict=True))
    found = [read_back.get(mass, 0) for mass in feature["mz"]]
    assert_allclose(found, np.array(feature["intensity"]) * base_peak / 1000, atol=0.006)


def test_msp_is_plain_enough_for_nist_and_serves_as_a_library(experiment, tmp_path):
    (path,) = experiment.study.export(tmp_path / "s.msp")
    text = path.read_bytes().decode("ascii")
    assert text.count("\n") == text.count("\r\n")
    assert f"Name: Raisedine (feature {experiment.ids[RAISED]})" in text and ".alpha." in text
    study = experiment.copy(tmp_path)
    study.add_library(path)
    entries = study.sql("FROM library_spectra WHERE library = 's.msp' ORDER BY entry").rows(named=True)
    for entry, feature in zip(entries, study.sql("FROM features").rows(named=True), strict=True):
        assert_spectrum(entry["mz"], entry["intensity"], feature, 1000)


def test_matchms_reads_the_msp_and_the_mgf(experiment, tmp_path):
    importing = pytest.importorskip("matchms.importing", reason="matchms is not installed")
    features = experiment.study.sql("FROM features").rows(named=True)
    for ending, load, base_peak in (
        ("msp", importing.load_from_msp, 999),
        ("mgf", importing.load_from_mgf, 1000),
    ):
        path = experiment.study.export(tmp_path / f"s.{ending}")[0]
        for spectrum, feature in zip(load(str(path)), features, strict=True):
            assert_spectrum(spectrum.peaks.mz, spectrum.peaks.intensities, feature, base_peak)


def test_gnps_files_agree_with_each_other_and_the_study(experiment, tmp_path):
    spectra, quantities, metadata = experiment.study.export(tmp_path / "rice.v1", "gnps")
    assert (spectra.name, quantities.name) == ("rice.v1.mgf", "rice.v1_quant.csv")
    (header, *rows), features = rows_of(quantities), experiment.study.sql("FROM features").rows(named=True)
    with mgf.MGF(str(spectra)) as reader:
        for spectrum, row, feature in zip(reader, rows, features, strict=True):
            assert_spectrum(spectrum["m/z array"], spectrum["intensity array"], feature, 1000)
            assert spectrum["params"]["scans"] == row[0] == str(feature["feature_id"])
            assert spectrum["params"]["rtinseconds"] == pytest.approx(60 * float(row[2]), abs=0.01)
    assert header[:3] == ["row ID", "row m/z", "row retention time"]
    assert header[3:] == [f"{row[0]} Peak area" for row in rows_of(metadata, "\t")[1:]]
    assert_allclose(np.array(rows, float)[:, 3:], np.nan_to_num(areas(experiment.study)))


def test_metaboanalyst_gets_plain_distinct_names_and_no_blank_or_failed_run(experiment, tmp_path):
    (path,) = experiment.study.export(tmp_path / "m.csv", "metaboanalyst")
    names, labels, *rows = rows_of(path)
    for texts in (names, [row[0] for row in rows]):
        assert len(set(texts)) == len(texts)
        assert all(re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII) for text in texts)
    assert labels[1:] == [kind.replace("qc", "QC") for kind in experiment.kinds[1:-1]]
    values = [[np.nan if cell == "NA" else float(cell) for cell in row[1:]] for row in rows]
    assert_allclose(values, areas(experiment.study)[:, 1:-1])


def test_pyteomics_reads_the_mztab(experiment, tmp_path):
    study = experiment.study
    (path,) = study.export(tmp_path / "r.mzTab", normalise="qc")
    with path.open(encoding="utf-8") as stream:
        document = mztab.MzTab(stream, table_format="dict")
    assert (document.variant, document.num_version) == ("M", [2, 0, 0])
    molecules, features, evidence = (
        getattr(document, f"small_molecule{part}_table")["rows"] for part in ("", "_feature", "_evidence")
    )
    assays = [f"abundance_assay[{run}]" for run in range(1, len(experiment.names) + 1)]
    for rows, expected in ((molecules, study.normalised("qc")[:, 1:].to_numpy()), (features, areas(study))):
        assert_allclose(np.array([[row[assay] for assay in assays] for row in rows], float), expected)
    named = {row["SML_ID"]: row["chemical_name"] for row in molecules if row["reliability"] == 2}
    assert named[experiment.ids[RAISED]] == "Raisedine"
    assert named[experiment.ids[LOWERED]] == HOSTILE_COMPOUND.replace("|", "/")
    referred = [
        int(ref) for row in features if row["SME_ID_REFS"] for ref in str(row["SME_ID_REFS"]).split("|")
    ]
    assert referred == [row["SME_ID"] for row in evidence]


MZTAB_METADATA = """mzTab-version mzTab-ID software[] quantification_method ms_run[]-location
    ms_run[]-scan_polarity[] assay[] assay[]-ms_run_ref study_variable[] study_variable[]-assay_refs
    study_variable[]-description cv[]-label cv[]-full_name cv[]-version cv[]-uri database[] database[]-prefix
    database[]-version database[]-uri small_molecule-quantification_unit
    small_molecule_feature-quantification_unit id_confidence_measure[]"""
MZTAB_COLUMNS = {
    "SMH": """SML_ID SMF_ID_REFS database_identifier chemical_formula smiles inchi chemical_name uri
        theoretical_neutral_mass adduct_ions reliability best_id_confidence_measure best_id_confidence_value
        abundance_assay[] abundance_study_variable[] abundance_variation_study_variable[]""",
    "SFH": """SMF_ID SME_ID_REFS SME_ID_REF_ambiguity_code adduct_ion isotopomer exp_mass_to_charge charge
        retention_time_in_seconds retention_time_in_seconds_start retention_time_in_seconds_end
        abundance_assay[]""",
    "SEH": """SME_ID evidence_input_id database_identifier chemical_formula smiles inchi chemical_name uri
        derivatized_form adduct_ion exp_mass_to_charge charge theoretical_mass_to_charge spectra_ref
        identification_method ms_level id_confidence_measure[] rank""",
}


def test_mztab_has_the_mandatory_fields_in_the_order_of_its_specification(experiment, tmp_path):
    def unnumbered(names):
        return list(
            dict.fromkeys(re.sub(r"\d+]", "]", name) for name in names if not name.startswith("opt_"))
        )

    (path,) = experiment.study.export(tmp_path / "r.mztab")
    sections = path.read_text(encoding="utf-8").strip().split("\n\n")
    metadata, *others = ([line.split("\t") for line in section.split("\n")] for section in sections)
    mandatory = MZTAB_METADATA.split()
    assert [key for key in unnumbered(row[1] for row in metadata) if key in mandatory] == mandatory
    assert {rows[0][0]: unnumbered(rows[0][1:]) for rows in others} == {
        prefix: names.split() for prefix, names in MZTAB_COLUMNS.items()
    }
    for rows in (metadata, *others):
        assert len({len(row) for row in rows}) == 1 and all(map(all, rows))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("m.txt", {}, "cannot tell its format"),
        ("m.csv", {"value": "snr"}, "height"),
        ("m.msp", {"layout": "long"}, "own layout"),
        ("m.csv", {"value": "rt", "normalise": "total"}, "Only areas"),
        ("rice.gcstore/project.duckdb", {"format": "csv"}, "part of the study"),
        ("rice.gcstore/raw/m.parquet", {}, "part of the study"),
        ("rice.gcstore", {"format": "csv"}, "folder"),
        ("plain/m.csv", {}, "cannot be written"),
    ],
)
def test_an_impossible_export_says_why(experiment, tmp_path, name, options, message):
    (tmp_path / "plain").touch()
    with pytest.raises(GcstoreError, match=message):
        experiment.copy(tmp_path).export(tmp_path / name, **options)


def test_an_unprocessed_study_says_what_to_do(experiment, tmp_path):
    study = gcstore.open(tmp_path / "new", create=True)
    study.add(experiment.folder / "runs" / "r01.cdf")
    with pytest.raises(GcstoreError, match="gcstore run"):
        study.export(tmp_path / "m.csv")


def test_the_command_is_the_twin_of_the_method(experiment, tmp_path):
    assert command.FORMATS == formats.FORMATS
    out = tmp_path / "new folder" / "m [1].dat"
    run_command(
        "export", experiment.study.path, out, "--format", "csv", "--layout", "long", "--normalise", "qc"
    )
    (twin,) = experiment.study.export(tmp_path / "m.csv", layout="long", normalise=["qc"])
    assert out.read_bytes() == twin.read_bytes()


def test_repeated_names_are_numbered_without_taking_anothers():
    assert distinct(["a", "a", "a_2", "b"]) == ["a", "a_3", "a_2", "b"]
