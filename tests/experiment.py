"""An experiment with blanks, pooled QCs, drift and awkward names, for all that follows the matrix."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import gcstore
from gcstore.commands import cli
from gcstore.exports.andi import write_andi
from gcstore.simulate import MASSES, draw_study

COMPOUNDS = 14
RAISED, LOWERED, LOST, CONTAMINANT, STANDARD = 1, 4, 6, 9, 11
AWKWARD = ["001", "1E5", "=A1", 'O\'Neil "B"', "样品 1", "<b>", "</script><i>$x_$", "name", "<r>x</r>"]
HOSTILE_COMPOUND = "=α-<img src=x onerror=alert(1)>|$2^$"
BATCH = ["qc", "control", "treated", "qc", "control", "qc", "treated", "qc", "control", "treated", "qc"]
KINDS = ["blank", *BATCH, *BATCH, "failed"]


class Experiment:
    """`amount` is what each vial holds, and `response` what the instrument makes of it: runs by compounds."""

    def __init__(self, folder):
        rng, kinds = np.random.default_rng(3), np.array(KINDS)
        truth = draw_study(len(kinds), COMPOUNDS, seed=3, duration=170.0)
        spacing = 270 + 8.5 * np.arange(COMPOUNDS)
        self.amount = np.tile(10 ** rng.uniform(5.3, 6.3, COMPOUNDS), (len(kinds), 1))
        biology = rng.lognormal(0, 0.1, self.amount.shape)
        biology[kinds == "qc"] = biology[:, STANDARD] = 1
        self.amount *= biology
        self.amount[np.ix_(kinds == "treated", (RAISED, LOWERED, LOST))] *= (3, 1 / 3, 0)
        self.amount[0] *= np.arange(COMPOUNDS) == CONTAMINANT
        self.amount[-1] = 0
        order = np.arange(len(kinds))[:, None]
        second, along = order > len(BATCH), (order - 1) % len(BATCH) / (len(BATCH) - 1)
        fading, step = rng.uniform(0.2, 0.7, COMPOUNDS), rng.uniform(0.2, 0.5, COMPOUNDS)
        self.response = np.exp(step * second - fading * along)
        self.response[0] = 1
        times = truth.rt - truth.rt.mean(axis=0) + spacing
        self.truth = replace(truth, rt=times, area=self.amount * self.response)
        self.kinds, self.folder = kinds, folder
        self.names = [f"{kind}_{run}" for run, kind in enumerate(kinds)]
        for run, name in zip(np.flatnonzero(np.isin(kinds, ("control", "treated"))), AWKWARD, strict=False):
            self.names[run] = name
        self.weights = rng.uniform(8, 12, len(kinds)).round(1)

        (folder / "runs").mkdir(parents=True)
        for run in range(len(kinds)):
            write_andi(self.truth.run(run), folder / "runs" / f"r{run:02d}.cdf")
        self.study = gcstore.open(folder / "rice.gcstore", create=True)
        self.study.add(folder / "runs", samples=self.write_sheet(folder / "samples.csv"))
        self.study.identify(self._write_library(folder / "own.msp"))
        features = self.study.sql("SELECT feature_id, rt FROM features")
        nearest = np.abs(features["rt"].to_numpy() - spacing[:, None]).argmin(axis=1)
        self.ids = features["feature_id"].gather(nearest).to_list()

    def write_sheet(self, path, **changes):
        sampled = ~np.isin(self.kinds, ("qc", "blank"))
        columns = {
            "file": [f"r{run:02d}.cdf" for run in range(len(KINDS))],
            "sample": self.names,
            "group": np.where(sampled, np.where(self.kinds == "failed", "treated", self.kinds), ""),
            "role": np.where(sampled, "sample", self.kinds),
            "batch": [1 + (run > len(BATCH)) for run in range(len(KINDS))],
            "injection_order": range(1, len(KINDS) + 1),
            "weight": np.where(sampled, self.weights.astype(str), ""),
        } | changes
        with path.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream).writerows([list(columns), *zip(*columns.values(), strict=True)])
        return path

    def _write_library(self, path):
        names = {RAISED: "Raisedine", LOWERED: HOSTILE_COMPOUND, STANDARD: "Ribitol"}
        records = []
        for compound, name in names.items():
            spectrum = self.truth.spectra[compound]
            ions = [f"{mz:.0f} {999 * y:.1f}" for mz, y in zip(MASSES, spectrum, strict=True) if y > 0.002]
            records.append("\n".join([f"Name: {name}", f"Num Peaks: {len(ions)}", *ions, ""]))
        path.write_text("\n".join(records), encoding="utf-8")
        return path

    def areas(self, matrix):
        """Return a matrix of the study as runs by compounds, like the truth."""
        rows = [matrix["feature_id"].index_of(number) for number in self.ids]
        return matrix[rows].select(matrix.get_column(name) for name in self.names).to_numpy().T

    def copy(self, folder):
        shutil.copytree(self.study.path, folder / "rice.gcstore")
        return gcstore.open(folder / "rice.gcstore")


_experiments = {}


@pytest.fixture(scope="session")
def experiment(tmp_path_factory):
    # Each folder of tests imports its own copy of this fixture; they share one experiment.
    folder = tmp_path_factory.getbasetemp() / "experiment"
    if folder not in _experiments:
        _experiments[folder] = Experiment(folder)
    return _experiments[folder]


def run_command(*arguments, status=0):
    result = CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
