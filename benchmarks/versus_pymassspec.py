"""Time the whole job, and alignment alone, beside PyMassSpec on the same runs.

    python benchmarks/versus_pymassspec.py [--python PYTHON_WITH_PYMASSSPEC] [--runs 3]

Without --python, PyMassSpec is installed from PyPI into a temporary environment. Both sides are
timed inside their process, after their imports; gcstore's whole command is given too.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import venv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import DATA, SHARED, row, score, timed_run, truth_study

import gcstore
from gcstore.align import align
from gcstore.model import PeakList, Spectra
from gcstore.settings import Settings


@dataclass(frozen=True)
class Listed:
    key: str
    peaks: PeakList
    group, role, has_raw = None, "sample", False

    def load_peaks(self):
        return self.peaks


def install(folder):
    builder = venv.EnvBuilder(with_pip=True)
    builder.create(folder)
    python = builder.ensure_directories(folder).env_exe
    subprocess.run([python, "-m", "pip", "install", "--quiet", "PyMassSpec"], check=True)
    return python


def their_job(python, runs, out):
    worker = Path(__file__).with_name("versus_pymassspec_worker.py")
    subprocess.run([python, worker, out, *runs], check=True, stdout=subprocess.DEVNULL)
    return json.loads(out.read_text(encoding="utf-8"))


def median_seconds(work):
    """The first call loads the kernels, and is not counted."""
    seconds = []
    for attempt in range(4):
        began = time.perf_counter()
        work(attempt)
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds[1:]))


def compare(label, runs, python, scratch):
    def whole_job(attempt):
        study = gcstore.open(scratch / f"{label}{attempt}", create=True)
        study.add(runs)
        study.process()

    theirs = their_job(python, runs, scratch / f"{label}.json")
    lists = []
    for name, aligned in theirs["peaks"].items():
        peaks = [peak for peak in aligned if peak]
        spectra = Spectra.from_pairs(np.transpose(peak["ions"]) for peak in peaks)
        lists.append(
            Listed(name, PeakList.build([p["rt"] for p in peaks], spectra, area=[p["area"] for p in peaks]))
        )
    whole = sum(theirs["seconds"].values())
    for what, their_seconds, ours in (
        ("whole job", whole, median_seconds(whole_job)),
        ("whole command", whole, timed_run(scratch / f"{label}-command", *runs)[0]),
        (
            "alignment",
            theirs["seconds"]["align"],
            median_seconds(lambda _: align(lists, Settings(), lambda f, items, _: map(f, items))),
        ),
    ):
        row(
            f"{label}, {len(runs)} runs",
            what,
            f"{their_seconds:.1f}",
            f"{ours:.3f}",
            f"{their_seconds / ours:.0f}",
        )
    return theirs["peaks"]


def their_score(truth, aligned):
    sys.path.append(str(SHARED / "tools"))
    import score_study

    features, cells = [], []
    for column, members in enumerate(zip(*aligned.values(), strict=True)):
        present = [(name, peak) for name, peak in zip(aligned, members, strict=True) if peak]
        if len(present) > 1:
            features.append(
                (column, None, *np.transpose([ion for _, peak in present for ion in peak["ions"]]))
            )
            cells += [(column, name, peak["rt"], peak["area"]) for name, peak in present]
    return score_study.score(dict(np.load(truth / "truth.npz")), features, cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        python = arguments.python or install(scratch / "environment")
        row("runs", "what", "PyMassSpec, s", "gcstore, s", "ratio")
        compare(
            "piper",
            sorted((DATA / "studies/piper").glob("T1F*.CDF"))[: arguments.runs],
            python,
            scratch,
        )
        truth = truth_study(scratch / "runs", "--runs", arguments.runs, "--seed", 101)
        aligned = compare("truth", sorted(truth.glob("*.cdf")), python, scratch)
        print("PyMassSpec, features of two runs or more:", their_score(truth, aligned))
        print("gcstore:", score(truth, scratch / "truth0"))


if __name__ == "__main__":
    main()
