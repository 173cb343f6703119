import io
import json
import shlex
import subprocess
import sys

import polars as pl
import pytest
from click.testing import CliRunner

import gcstore
from gcstore.commands import cli
from gcstore.commands.tables import FORMATS
from tests.studies import COMPOUNDS, write_msp


def command(*arguments, status=0, **options):
    result = CliRunner().invoke(cli, [str(a) for a in arguments], catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


def test_help_loads_no_heavy_library():
    script = """import sys
from gcstore.commands import cli
cli(['--help'], standalone_mode=False)
print(*sys.modules)"""
    loaded = set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout.split()
    )
    assert b"gcstore.commands" in loaded
    assert not loaded & {
        b"numpy",
        b"duckdb",
        b"polars",
        b"pyarrow",
        b"numba",
        b"scipy",
        b"matplotlib",
        b"rich",
    }


def test_every_command_has_help_and_a_python_twin():
    listed = command("--help").stdout
    for name, found in cli.commands.items():
        assert found.help and f"\n  {name}  " in listed, name
    twins = {name: name.replace("-", "_") for name in cli.commands} | {"run": "process"}
    missing = [n for n in twins if not hasattr(gcstore.Study, twins[n]) and n not in gcstore.__all__]
    assert missing == []


def test_run_takes_the_good_files_and_fails_for_the_bad(lab, tmp_path):
    (tmp_path / "bad.cdf").write_bytes(b"")
    (tmp_path / "settings.toml").write_text("[align]\ngap = 0.2\n[mass]\nppm = 5\n", encoding="utf-8")
    settings = ("--config", tmp_path / "settings.toml", "--set", "align.gap=0.25", "--jobs", 1)
    result = command(
        "run", tmp_path / "s", lab.first / "r[12].cdf", tmp_path / "bad.cdf", *settings, status=1
    )
    assert result.stdout == ""
    assert result.stderr.count("bad.cdf") == 1 and "Quantified 2 samples" in result.stderr
    state = json.loads(command("info", tmp_path / "s", "--format", "json").stdout)
    assert (state["samples"], state["settings"]) == (2, {"mass.ppm": 5, "align.gap": 0.25})


def test_a_library_goes_on_naming_as_the_study_grows(study, lab, tmp_path):
    library = write_msp(tmp_path / "library.msp", lab.truth, 7)
    command("run", study.path, "--library", library)
    assert study.info()["named"] == COMPOUNDS - 1
    command("add", study.path, lab.second)
    assert "identify" in study.info()["pending"]
    command("run", study.path)
    assert (study.info()["named"], study.info()["pending"]) == (COMPOUNDS, {})


def test_single_steps_and_housekeeping(study, lab, tmp_path):
    command("add", study.path, lab.run(5))
    for step, pending in (("detect", ["align", "quantify"]), ("align", ["quantify"]), ("quantify", [])):
        command(step, study.path)
        assert list(study.info()["pending"]) == pending
    command("freeze", study.path, "paper")
    command("remove", study.path, "r1", "r2")
    command("exclude", study.path, "r3")
    assert "Samples   2 (1 more excluded)" in command("info", study.path).stdout
    assert "Samples   5\n" in command("info", study.path, "--analysis", "paper").stdout
    assert "paper" in command("analyses", study.path).stdout
    assert "area_ratio" in command("compare", study.path, "paper").stdout
    command("archive", study.path, tmp_path / "a.zip")
    command("restore", tmp_path / "a.zip", tmp_path / "back")
    assert "is sound" in command("verify", tmp_path / "back").stdout
    next((tmp_path / "back" / "raw").iterdir()).unlink()
    assert "is missing" in command("verify", tmp_path / "back", status=1).stdout


def test_sql_formats(lab):
    query = "SELECT '样品' AS name, [1.5, 2]::DOUBLE[] AS mz, NULL::INT AS gap, 2 AS n"

    def printed(format_):
        return command("sql", lab.processed, "-", "--format", format_, input=query.encode())

    assert printed("table").stdout.splitlines()[::2] == ["name  mz        gap  n", "样品  [1.5, 2]       2"]
    assert printed("csv").stdout == 'name,mz,gap,n\n样品,"[1.5, 2.0]",,2\n'
    assert json.loads(printed("json").stdout) == [{"name": "样品", "mz": [1.5, 2], "gap": None, "n": 2}]
    assert pl.read_parquet(io.BytesIO(printed("parquet").stdout_bytes)).row(0) == ("样品", [1.5, 2], None, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sql", "{study}", "FROM sample"], "SHOW TABLES"),
        (["sql", "{study}", "SELEC 1"], "syntax error"),
        (["run", "{study}", "--set", "gap=1"], "Did you mean align.gap"),
        (["run", "{study}", "--config", "{study}.toml"], "cannot be read"),
        (["run", "{study}-typo"], "There is no study"),
        (["info", "{study}", "--analysis", "typo"], "it has main"),
        (["remove", "{study}", "r11"], "Did you mean 'r1'"),
        (["restore", "{study}/project.duckdb", "{study}-2"], "not a zip"),
    ],
)
def test_errors_say_what_to_do(study, arguments, message):
    result = command(*(argument.format(study=study.path) for argument in arguments), status=1)
    assert message in result.stderr and result.stdout == ""


def test_demo_prints_a_matrix_and_commands_that_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = command("demo").stdout
    assert "features in 12 samples" in shown
    assert command("demo").stdout == shown
    suggested = [shlex.split(line.replace("\\", "/")) for line in shown.split("Try next:\n")[1].splitlines()]
    assert len(suggested) == 6
    for _, *arguments in suggested:
        result = command(*arguments)
        assert len(result.stdout.splitlines()) > 3 or arguments[0] == "export"
    assert (tmp_path / "matrix.csv").stat().st_size > 1000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_query_file_as_editors_save_it(empty, encoding):
    saved = "-- note\r\nSELECT 'contrôle' AS a;\r\n".encode(encoding)
    assert command("sql", empty.path, "-", "--format", "csv", input=saved).stdout == "a\ncontrôle\n"


def test_json_holds_sums_as_numbers(empty):
    query = "SELECT sum(2) AS n, 1.5 AS x, 'a'::BLOB AS bytes, histogram(7) AS counts, INTERVAL 1 DAY AS span"
    printed = CliRunner().invoke(cli, ["sql", str(empty.path), query, "--format", "json"]).stdout
    assert json.loads(printed) == [
        {"n": 2, "x": 1.5, "bytes": "61", "counts": [{"key": 7, "value": 1}], "span": 86400}
    ]


def test_every_type_prints_in_every_format(empty):
    query = """SELECT *, int::VARIANT AS v, [{'a': blob, 'b': [map]}] AS deep, 'infinity'::DATE AS never,
        TIMESTAMP '2031-01-02 03:04:05' AS moment FROM test_all_types()"""
    printed = {kind: command("sql", empty.path, query, "--format", kind).stdout_bytes for kind in FORMATS}
    as_csv = pl.read_csv(printed["csv"], infer_schema=False)
    assert as_csv.shape == pl.read_parquet(io.BytesIO(printed["parquet"])).shape
    for row in (as_csv.row(1, named=True), json.loads(printed["json"])[1]):
        assert (row["v"], row["never"], row["moment"]) == ("2147483647", "infinity", "2031-01-02 03:04:05")
    assert json.loads(as_csv["deep"][1]) == json.loads(printed["json"])[1]["deep"]
    assert printed["table"].count(b"2031-01-02 03:04:05") == 3


def test_an_export_of_a_study_without_samples_says_so(empty, tmp_path):
    result = CliRunner().invoke(cli, ["export", str(empty.path), str(tmp_path / "matrix.csv")])
    assert result.exit_code == 1 and "It has no samples" in result.stderr


def test_rows_for_runs_yet_to_come_do_not_flood_the_log(study, tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("file,group\n" + "".join(f"r{n},a\n" for n in range(1, 101)), encoding="utf-8")
    lines = CliRunner().invoke(cli, ["add", str(study.path), "--samples", str(sheet)]).stderr.splitlines()
    *named, rest = (line for line in lines if "no file matches" in line)
    assert len(named) == 5 and "91 more rows" in rest
