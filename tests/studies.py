"""Small simulated studies for the tests of the store, the pipeline and the commands."""

import shutil
from dataclasses import replace

import pytest
from polars.testing import assert_frame_equal

import gcstore
from gcstore.exports.andi import write_andi
from gcstore.simulate import draw_study

COMPOUNDS = 8
LATE_COMPOUND = 3  # only the runs of the second batch hold it
VIEWS = {
    "samples": "SELECT * EXCLUDE (source, peak_source) FROM samples",
    "peaks": "FROM peaks ORDER BY sample_id, peak_id",
    "features": "FROM features ORDER BY feature_id",
    "abundances": "FROM abundances ORDER BY sample_id, feature_id",
    "drift": "FROM drift ORDER BY ALL",
    "lineage": "FROM lineage ORDER BY ALL",
    "points": "SELECT sample_id, count(*), bit_xor(hash(scan, rt, mz, intensity)) FROM points "
    "GROUP BY ALL ORDER BY ALL",
}


class Laboratory:
    """Two batches of runs, r1 to r4 and r5 to r8, and a study that has processed the first."""

    def __init__(self, folder):
        truth = draw_study(8, COMPOUNDS, seed=5, duration=130.0)
        area = truth.area.max(axis=0).clip(2e5, 3e6) * (1 + 0.1 * abs(truth.rt - truth.rt[0]))
        area[:4, LATE_COMPOUND] = 0
        self.truth = replace(truth, area=area)
        self.first, self.second, self.processed = folder / "first", folder / "second", folder / "s.gcstore"
        for index in range(8):
            self.run(index + 1).parent.mkdir(parents=True, exist_ok=True)
            write_andi(self.truth.run(index), self.run(index + 1))
        study = gcstore.open(self.processed, create=True)
        study.add(self.first)
        study.process()

    def run(self, number):
        return (self.first if number <= 4 else self.second) / f"r{number}.cdf"

    def study_at(self, path):
        shutil.copytree(self.processed, path)
        return gcstore.open(path)


_laboratories = {}


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    # Each folder of tests imports its own copy of this fixture; they share one laboratory.
    folder = tmp_path_factory.getbasetemp() / "laboratory"
    if folder not in _laboratories:
        _laboratories[folder] = Laboratory(folder)
    return _laboratories[folder]


@pytest.fixture
def study(lab, tmp_path):
    return lab.study_at(tmp_path / "study.gcstore")


@pytest.fixture
def empty(tmp_path):
    return gcstore.open(tmp_path / "empty.gcstore", create=True)


def contents(study):
    with study._store.read():
        return {view: study.sql(query) for view, query in VIEWS.items()}


def assert_same(actual, expected):
    assert actual.keys() == expected.keys()
    for view in expected:
        assert_frame_equal(actual[view], expected[view], check_exact=True)


def column(study, query, *parameters):
    return study.sql(query, parameters).to_series().to_list()


def steps_since(study, count):
    """Return the name and the number of samples of each step after the first `count`."""
    return study.sql("SELECT step, len(sample_ids) FROM steps WHERE step_id > ?", [count]).rows()


def step_count(study):
    return column(study, "SELECT max(step_id) FROM steps")[0]


def write_msp(path, truth, index, shift=0.0):
    """Write the true peaks of one run as a peak list, with `shift` added to each m/z."""
    from gcstore.simulate import MASSES

    records = []
    for rt, area, spectrum in zip(truth.rt[index], truth.area[index], truth.spectra, strict=True):
        if area:
            ions = [(mz + shift, value) for mz, value in zip(MASSES, spectrum, strict=True) if value > 0.005]
            pairs = "".join(f"{mz:.4f} {area * value / 2.2:.0f}\n" for mz, value in ions)
            records.append(f"Name: at {rt:.0f}\nRetentionTime: {rt:.3f} s\nNum Peaks: {len(ions)}\n{pairs}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(records), encoding="utf-8")
    return path
