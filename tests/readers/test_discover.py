import gzip
import pickle
import zipfile

import pytest

from gcstore.readers import find_inputs, read
from gcstore.readers.names import sample_name
from tests.readers.makers import PEAKS, SCANS, agilent, andi, msp, refusal, scans_of

RUN = andi()
CLUTTER = {
    "samples.csv": b"file,group\na.cdf,x\n",
    "notes.txt": b"Name: Monday's batch\nrt drifted\n",
    "empty.log": b"",
    "photo.png": b"\x89PNG\0\0\0\0",
    "results.h5": b"\x89HDF\r\n\x1a\n",
    ".hidden.cdf": RUN,
    "._a.cdf": b"\0\x05\x16\x07",
    "__MACOSX/a.cdf": b"\0\x05\x16\x07",
    "library.msp": b"Name: a\nNum Peaks: 1\n73 9\n",
    "timed-library.msp": b"Name: a\nFormula: CH4\nRT: 5\nNum Peaks: 1\n73 9\n",
}


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def names(*inputs):
    found = find_inputs(inputs)
    assert not found.problems
    return [source.name for source in found.sources]


@pytest.mark.parametrize("make", [fill, pack])
def test_a_folder_or_zip_gives_its_data_and_passes_over_the_rest(make, tmp_path):
    data = {
        "a 0.5mM.CDF": RUN,
        "b.D/DATA.MS": agilent(),
        "b.D/dataSim.ms": agilent(SCANS[:2]),
        "b.D/export.cdf": RUN,
        "deep/er/c.cdf.gz": gzip.compress(RUN),
        "deep/样品 1": RUN,
        "peaks.msp": msp(PEAKS).encode(),
    }
    found = find_inputs([make(tmp_path / "batch", data | CLUTTER)])
    assert not found.problems
    assert [source.name for source in found.sources] == ["a 0.5mM", "b", "c", "样品 1", "peaks"]
    assert found.sources[1].label == str(tmp_path / "batch" / "b.D")
    assert [scans_of(read(pickle.loads(pickle.dumps(source)))) for source in found.sources[:4]] == [SCANS] * 4


def test_a_library_with_only_names_and_times_never_becomes_a_sample_silently(tmp_path, caplog):
    bare = b"Name: alanine\nRT: 5 min\nNum Peaks: 1\n73 9\n"
    saved = bare.replace(b"Num", b"Comments: feature 3 of rice.gcstore, named by user\nNum")
    assert names(fill(tmp_path / "1", {"a.cdf": RUN, "lib.msp": bare, "own.msp": saved})) == ["a", "lib"]
    assert "own.msp: passed over" in caplog.text and "lib.msp: taken as one sample's" in caplog.text
    caplog.clear()
    assert names(tmp_path / "1" / "a.cdf", tmp_path / "1" / "lib.msp") == ["a", "lib"]
    assert names(fill(tmp_path / "2", {"a.cdf": RUN, "a.msp": bare})) == ["a", "a"]
    assert names(fill(tmp_path / "3", {"a.cdf": RUN, "b.msp": bare, "c.msp": bare})) == ["a", "b", "c"]
    assert not caplog.text


def test_a_study_and_other_archives_in_a_folder_are_passed_over(tmp_path):
    fill(tmp_path, {"a.cdf": RUN, "rice.gcstore/project.duckdb": b"", "rice.gcstore/b.cdf": RUN})
    pack(tmp_path / "truth.npz", {"areas.npy": b"\x93NUMPY"})
    pack(tmp_path / "notes.zip", {"notes.txt": b"hello"})
    assert names(tmp_path) == ["a"]
    assert "gcstore study" in refusal(tmp_path / "rice.gcstore")
    assert "no runs or peak lists" in refusal(tmp_path / "notes.zip")


def test_bad_data_is_reported_and_the_rest_goes_in(tmp_path):
    fill(
        tmp_path,
        {"a.cdf": RUN, "b.cdf": b"", "c.mzML": b"hello", "d.cdf.gz": b"\x1f\x8b\x08", "e.zip": b"PK\x03\x04"},
    )
    found = find_inputs([tmp_path])
    assert [source.name for source in found.sources] == ["a"]
    for problem, cause in zip(found.problems, ["empty", "not a run", "cut short", "cut short"], strict=True):
        assert cause in problem.cause


@pytest.mark.parametrize(
    "name", ["samples.csv", "notes.txt", "library.msp", "missing.cdf", "*.none", "nothing"]
)
def test_what_is_named_is_always_answered(name, tmp_path):
    (fill(tmp_path, CLUTTER) / "nothing").mkdir()
    assert refusal(tmp_path / name)


def test_globs_repeats_and_order(tmp_path, monkeypatch):
    fill(
        tmp_path,
        {"b.cdf": RUN, "a[1].cdf": RUN, "x/c.D/data.ms": agilent(), "x/c.D/e.cdf": RUN, "notes.txt": b"hi"},
    )
    monkeypatch.chdir(tmp_path)
    assert names("a[1].cdf") == ["a[1]"]
    assert names("**/*") == names("x/c.D/data.ms", "b.cdf", tmp_path, "*.cdf") == ["a[1]", "b", "c"]


def test_two_files_of_one_name_stay_two_sources(tmp_path):
    first, second = find_inputs([fill(tmp_path, {"one/a.cdf": RUN, "two/a.cdf": andi(SCANS[:2])})]).sources
    assert first.name == second.name and first.label != second.label


def test_a_zip_of_one_run_is_named_after_the_run_and_labelled_as_the_zip(tmp_path):
    (source,) = find_inputs([pack(tmp_path / "download.zip", {"a.cdf": RUN, "README": b"hi"})]).sources
    assert (source.name, source.label) == ("a", str(tmp_path / "download.zip"))


def test_a_second_channel_is_added_by_naming_it(tmp_path):
    fill(tmp_path, {"b.D/data.ms": agilent(), "b.D/dataSim.ms": agilent(SCANS[:2])})
    assert names(tmp_path / "b.D", tmp_path / "b.D" / "dataSim.ms") == ["b", "b-dataSim"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.bin", b"\x01\xa1" + "Finnigan".encode("utf-16-le"), ["Thermo", "msconvert"]),
        ("a.raw/_FUNC001.DAT", b"\0", ["Waters", "DataBridge"]),
        ("a.D/AcqData/MSScan.bin", b"\0", ["MassHunter", "msconvert"]),
        ("a.d/analysis.baf", b"\0", ["Bruker", "msconvert"]),
        ("a.D/FID1A.ch", b"\0", ["no data.ms"]),
        ("a.qgd", b"\xd0\xcf\x11\xe0", ["Shimadzu", "ANDI"]),
        ("a.peg", b"\x01", ["LECO", "ANDI"]),
        ("a.SMS", b"\x01", ["Varian", "ANDI"]),
        ("a.cdf.bz2", b"BZh9", ["bzip2", "unpack"]),
    ],
)
@pytest.mark.parametrize("make", [fill, pack])
def test_closed_formats_are_named_with_a_way_out(name, content, words, make, tmp_path):
    (problem,) = find_inputs([make(tmp_path / "batch", {name: content})]).problems
    assert str(problem.path).endswith(name.split("/")[0])
    assert all(word in problem.cause for word in words)


@pytest.mark.parametrize(
    "name", ["001", "1E5", "=A1", 'O\'Neil "B"', "样品 1", "<b>", "0.5mM", "v1.2", "plot.3.d"]
)
def test_names_stay_as_written(name):
    assert (
        sample_name(f"{name}.CDF") == sample_name(f"{name}.mzML.gz") == sample_name(f"{name}.cdf.ELU") == name
    )
