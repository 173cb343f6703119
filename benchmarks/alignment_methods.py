"""Score every alignment method on the same studies with known truth, and print the table of the docs.

    python benchmarks/alignment_methods.py [--folder KEEP] [--study NAME...] [--method NAME...]

Peaks are detected once a study. Times are CPU seconds on one thread, for aligning and for
aligning and quantifying, with kernels already compiled.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import SHARED

import gcstore
from gcstore.simulate import write_study

sys.path.insert(0, str(SHARED / "tools"))
from score_study import CELLS, FEATURES, score

FLOW = ["--flow-change", "0.03", "--runs", "15"]
STUDIES = {
    "usual drift": ["--runs", "24"],
    "flow ±3%": FLOW,
    "flow ±3%, accurate": [
        *FLOW,
        "--accurate-mass",
        "--library",
        SHARED / "data/libraries/nilu-accurate-mass.msp",
    ],
}
METHODS = {
    "parallel": {},
    "parallel, scans": {"drift": "scans"},
    "landmark": {"method": "landmark"},
    "progressive": {"method": "progressive"},
    "progressive, peaks": {"method": "progressive", "drift": "peaks"},
    "progressive, scans": {"method": "progressive", "drift": "scans"},
    "grouped": {"method": "grouped"},
    "grouped, peaks": {"method": "grouped", "drift": "peaks"},
    "correlation": {"method": "correlation"},
    "correlation, peaks": {"method": "correlation", "drift": "peaks"},
}
SHOWN = ("found", "spurious", "total_error", "area_error", "steady", "align", "both")


def steady_share(study):
    """Return the share of features, of three peaks or more, whose corrected times have an RSD under 0.15%."""
    knots = study.sql("FROM drift ORDER BY rt").partition_by("sample_id", as_dict=True)
    times = {}
    cells = study.sql("SELECT feature_id, sample_id, rt FROM abundances WHERE area > 0")
    for (sample_id,), own in cells.partition_by("sample_id", as_dict=True).items():
        rt, drift = own["rt"].to_numpy(), knots[sample_id,]
        for feature, corrected in zip(
            own["feature_id"], rt - np.interp(rt, drift["rt"], drift["shift"]), strict=True
        ):
            times.setdefault(feature, []).append(corrected)
    return np.mean([np.std(rt, ddof=1) / np.mean(rt) < 0.0015 for rt in times.values() if len(rt) >= 3])


def warm_up(folder):
    write_study(folder / "warm", runs=3, compounds=5)
    study = gcstore.open(folder / "warm.gcstore", create=True)
    study.add(folder / "warm/*.cdf")
    for align in ({"drift": "scans"}, {"method": "grouped"}):
        study.process(settings={"align": align})


def measure(runs, path, method):
    study = gcstore.open(path, analysis=method.replace(", ", "-"))  # starts from main, which has only peaks
    began = time.process_time()
    study.align(settings={"align": METHODS[method]}, jobs=1)
    aligned = time.process_time()
    study.quantify(jobs=1)
    seconds = {"align": aligned - began, "both": time.process_time() - began}
    figures = score(dict(np.load(runs / "truth.npz")), study.sql(FEATURES).rows(), study.sql(CELLS).rows())
    return figures | seconds | {"steady": steady_share(study)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="keep the runs here, for the next time")
    parser.add_argument("--study", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--method", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", default="1")
    arguments = parser.parse_args()
    print(
        "| Study | Method, drift | Found | Spurious | Total error | Area error "
        "| RSD < 0.15% | Align, s | With quantify, s |"
    )
    print("|---|---|" + "---:|" * len(SHOWN))
    with tempfile.TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
        for name in arguments.study:
            runs = (arguments.folder or Path(scratch)) / f"study{list(STUDIES).index(name)}-{arguments.seed}"
            if not (runs / "truth.npz").exists():
                command = [SHARED / "tools/make_study.py", runs, *STUDIES[name], "--seed", arguments.seed]
                subprocess.run([sys.executable, *command], check=True, stdout=subprocess.DEVNULL)
            study = gcstore.open(Path(scratch) / f"{runs.name}.gcstore", create=True)
            study.add(sorted(runs.glob("*.cdf")), samples=runs / "samples.csv")
            study.detect()
            for method in arguments.method:
                figures = measure(runs, study.path, method)
                cells = (f"{figures[key]:.{1 if key in ('align', 'both') else 3}f}" for key in SHOWN)
                print(f"| {name} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
