"""Time the whole job, and alignment alone, beside PyMassSpec on the same runs.

    python benchmarks/versus_pymassspec.py [--python PYTHON_WITH_PYMASSSPEC] [--runs 12]

It takes about half an hour. Without --python, PyMassSpec is installed from PyPI into a temporary
environment. Both sides are timed inside their process, after their imports;
gcstore's whole command is given too.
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


def compare(label, runs, theirs, scratch):
    def whole_job(attempt):
        study = gcstore.open(scratch / f"{label}{attempt}", create=True)
        study.add(runs)
        study.process()

    lists = []
    for path in runs[:4]:
        peaks = [peak for peak in theirs["peaks"][path.stem] if peak]
        spectra = Spectra.from_pairs(np.transpose(peak["ions"]) for peak in peaks)
        columns = {name: [peak[name] for peak in peaks] for name in ("rt", "area")}
        lists.append(Listed(path.stem, PeakList.build(spectra=spectra, **columns)))
    seconds = theirs["seconds"]
    whole = seconds["detect"] + seconds["align"]
    for what, their_seconds, ours in (
        (f"whole job, {len(runs)} runs", whole, median_seconds(whole_job)),
        (f"whole command, {len(runs)} runs", whole, timed_run(scratch / f"{label}-command", *runs)[0]),
        (
            f"aligning {len(lists)} lists",
            seconds["four"],
            median_seconds(lambda _: align(lists, Settings(), lambda f, items, _: map(f, items))),
        ),
    ):
        row(label, what, f"{their_seconds:.1f}", f"{ours:.3f}", f"{their_seconds / ours:.0f}")
    print(f"PyMassSpec spent {seconds['align']:.0f} s of its whole job on alignment")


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
    parser.add_argument("--runs", type=int, default=12)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        python = arguments.python or install(scratch / "environment")
        truth = truth_study(scratch / "runs", "--runs", arguments.runs, "--seed", 101)
        studies = {
            "piper": sorted((DATA / "studies/piper").glob("T*.CDF")),
            "truth": sorted(truth.glob("*.cdf")),
        }
        theirs = {name: their_job(python, runs, scratch / f"{name}.json") for name, runs in studies.items()}
        row("runs", "what", "PyMassSpec, s", "gcstore, s", "ratio")
        for name, runs in studies.items():
            compare(name, runs, theirs[name], scratch)
        print("PyMassSpec, features of two runs or more:", their_score(truth, theirs["truth"]["peaks"]))
        print("gcstore:", score(truth, scratch / "truth0"))


if __name__ == "__main__":
    main()
