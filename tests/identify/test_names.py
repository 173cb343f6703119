import json

import pytest
from click.testing import CliRunner

import gcstore
from gcstore import GcstoreError
from gcstore.commands import cli
from tests.identify.mixtures import (
    COMPOUNDS,
    EXPECTED,
    compound,
    feature_at,
    mixture,
    names_by_time,
    write_msp,
    write_runs,
)

VIEWS = ("features", "identifications", "libraries", "library_spectra", "markers", "verdicts")


@pytest.fixture
def named(study, markers, tmp_path):
    study.calibrate(markers)
    study.identify(write_msp(tmp_path / "lib.msp"))
    return study


def everything(study):
    return [study.sql(f"FROM {view} ORDER BY ALL").rows() for view in VIEWS]


def test_indices_tell_isomers_apart_and_a_second_pass_does_nothing(named, tmp_path):
    assert names_by_time(named) == EXPECTED
    query = (
        "SELECT name, chosen, forward > 0.99, margin FROM identifications WHERE feature_id = ? AND rank < 3"
    )
    assert named.sql(query, [feature_at(named, 90)]).rows() == [
        ("isomer B", True, True, pytest.approx(0.3, abs=0.01)),
        ("isomer A", False, True, pytest.approx(-0.3, abs=0.01)),
    ]
    steps = len(named.sql("FROM steps"))
    (tmp_path / "lib.msp").unlink()
    named.process(library=tmp_path / "lib.msp")
    assert len(named.sql("FROM steps")) == steps


@pytest.mark.parametrize(
    ("field", "retention"), [("RI: -1", "auto"), ("RI: 9{ri}", "off"), ("RT: 9{rt} s", "auto")]
)
def test_without_usable_retention_the_spectrum_stands_alone(study, markers, tmp_path, field, retention):
    three = {name: COMPOUNDS[name] for name in ("first", "last")} | {"absent": (60, 1100, compound(9))}
    study.calibrate(markers)
    study.identify(write_msp(tmp_path / "lib.msp", three, field), settings={"identify.retention": retention})
    assert names_by_time(study) == {50: "first", 150: "last"}
    assert study.sql("SELECT count(retention) FROM identifications").item() == 0


def test_another_library_leaves_earlier_results_intact(study, tmp_path):
    study.identify(write_msp(tmp_path / "one/lib.msp", {"first": COMPOUNDS["first"]}))
    before = study.sql("FROM identifications").rows()
    study.identify(
        write_msp(tmp_path / "two/lib.msp", {"1E5": COMPOUNDS["first"], "last": COMPOUNDS["last"]})
    )
    assert study.sql("FROM identifications WHERE library = 'lib.msp'").rows() == before
    assert names_by_time(study) == {50: "first", 150: "last"}
    study.drop_library("lib.msp")
    assert names_by_time(study) == {50: "1E5", 150: "last"}

    study.identify(write_msp(tmp_path / "two/lib.msp", {"edited": COMPOUNDS["last"]}))
    assert names_by_time(study) == {150: "edited"}
    assert study.sql("SELECT count(*) FROM store.library_spectra").item() == 1


def test_a_bad_library_changes_nothing(named, tmp_path):
    before = everything(named)
    (tmp_path / "bad.msp").write_text("Name: x\nNum Peaks: 3\n50 1\n", "utf-8")
    with pytest.raises(GcstoreError, match=r"bad\.msp.*line 1"):
        named.identify(tmp_path / "bad.msp")
    assert everything(named) == before


def test_verdicts_outlast_a_new_batch_and_a_realignment(named, tmp_path):
    named.name(feature_at(named, 50), verdict="reject")
    named.name(feature_at(named, 70), "=mine", note="standard")
    named.name(feature_at(named, 110), "last")
    expected = {70: "=mine", 90: "isomer B", 110: "last"}
    assert names_by_time(named) == expected
    named.add(write_runs(tmp_path / "runs", c=mixture(0.5), d=mixture(-0.4)))
    named.process()
    assert names_by_time(named) == expected
    named.process(realign=True)
    assert names_by_time(named) == expected
    for rt in (50, 70, 110):
        named.name(feature_at(named, rt), verdict="reset")
    assert names_by_time(named) == EXPECTED


def test_a_verdict_finds_its_feature_again_under_a_new_id(study):
    old = feature_at(study, 50)
    study.name(old, "mine")
    study.exclude("a")
    study.process(realign=True)
    assert study.sql("SELECT lost FROM verdicts").item() and names_by_time(study) == {}
    study.include("a")
    study.process(realign=True)
    assert names_by_time(study) == {50: "mine"} and feature_at(study, 50) != old


def test_verdicts_that_make_no_sense_are_refused(study):
    for arguments, verdict, message in (
        ((999, "x"), "accept", "no feature 999"),
        ((1,), "accept", "bears no name"),
        ((1, " "), "accept", "cannot be empty"),
        ((1, "x"), "reject", "no candidate"),
    ):
        with pytest.raises(GcstoreError, match=message):
            study.name(*arguments, verdict=verdict)


def test_names_survive_freezing_and_archiving(named, tmp_path):
    named.name(feature_at(named, 50), note="checked")
    before = everything(named)
    named.freeze("paper")
    named.drop_library("lib.msp")
    named.remove("b")
    named.process()
    assert names_by_time(named) == {50: "first"}
    named.archive(tmp_path / "study.zip")
    restored = gcstore.restore(tmp_path / "study.zip", tmp_path / "restored")
    frozen = gcstore.open(restored.path, analysis="paper")
    assert everything(frozen) == before
    with pytest.raises(GcstoreError, match="frozen"):
        frozen.name(1, "x")
    restored.drop_analysis("paper")
    assert restored.sql("SELECT count(*) FROM store.identifications").item() == 0


def test_a_saved_library_names_the_study_again(named, tmp_path):
    named.save_library(tmp_path / "own.msp")
    named.drop_library("lib.msp")
    named.identify(tmp_path / "own.msp")
    assert names_by_time(named) == EXPECTED
    assert named.sql("SELECT ri_scale FROM libraries").item() == "alkane"
    assert named.sql("SELECT name FROM library_spectra WHERE ri IS NULL").item() == "last"


def test_search_by_spectrum_across_studies(study, tmp_path):
    other = gcstore.open(tmp_path / "other", create=True)
    other.add(write_runs(tmp_path / "runs", c=mixture(without=["isomer A"])))
    other.process()
    found = study.search(compound(2), other.path, top=4)
    hits = {(row["study"], round(row["rt"], -1)) for row in found.to_dicts() if row["score"] > 0.95}
    assert hits == {(str(study.path), 70), (str(study.path), 90), (str(other.path), 90)}
    assert len(found) == 4 and found["score"].is_sorted(descending=True)
    by_file = study.search(write_msp(tmp_path / "lib.msp"), top=1)
    assert by_file["query"].to_list() == list(COMPOUNDS) and by_file["score"].min() > 0.95
    with pytest.raises(GcstoreError, match="without an intensity"):
        study.search("73 999 147")


def test_the_commands(study, markers, tmp_path):
    def call(*arguments):
        result = CliRunner().invoke(cli, [str(argument) for argument in arguments])
        assert result.exit_code == 0, result.output
        return result.stdout

    assert "no library" in CliRunner().invoke(cli, ["identify", str(study.path)]).output
    call("calibrate", study.path, markers)
    call("identify", study.path, "--library", write_msp(tmp_path / "lib.msp"))
    call("name", study.path, feature_at(study, 150), "--reject")
    call("save-library", study.path, tmp_path / "own.msp")
    call("add-library", study.path, tmp_path / "own.msp")
    assert study.sql("SELECT entries FROM libraries")["entries"].to_list() == [5, 4]
    ions = " ".join(f"{mz}:{value}" for mz, value in compound(1).items())
    assert json.loads(call("search", study.path, ions, "--format", "json"))[0]["name"] == "first"
