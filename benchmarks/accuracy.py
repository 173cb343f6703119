"""Score default settings on studies with known truth.

python benchmarks/accuracy.py [--folder SCRATCH] [--first-seed 201]
"""

import argparse
import tempfile
from pathlib import Path

from common import DATA, row, score, truth_study

import gcstore

FIGURES = ("total_error", "found", "spurious", "false_fill", "area_error", "linear", "cosine_p10")
ACCURATE = ("--accurate-mass", "--library", DATA / "libraries/nilu-accurate-mass.msp")
FLOW = ("--flow-change", 0.03, "--runs", 15)
STUDIES = [
    *5 * [("defaults", ())],
    ("2 scans/s", ("--scan-rate", 2)),
    ("8 scans/s", ("--scan-rate", 8)),
    ("20 scans/s", ("--scan-rate", 20)),
    ("width 0.5 s", ("--width", 0.5)),
    ("width 1.2 s", ("--width", 1.2)),
    ("width 1.5 s", ("--width", 1.5)),
    ("40 compounds", ("--compounds", 40)),
    ("all that fit", ("--compounds", 240)),
    ("flow ±3%", FLOW),
    ("flow ±3%, accurate mass", (*FLOW, *ACCURATE)),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keeps the generated runs for next time")
    parser.add_argument("--first-seed", type=int, default=201)
    arguments = parser.parse_args()
    row("study", "seed", *FIGURES)
    row(*["---"] * (2 + len(FIGURES)))
    for seed, (label, options) in enumerate(STUDIES, arguments.first_seed):
        with tempfile.TemporaryDirectory() as scratch:
            runs = truth_study(
                (arguments.folder or Path(scratch)) / f"{seed} {label.replace('/', ' ')}",
                "--seed",
                seed,
                *options,
            )
            study = gcstore.open(Path(scratch, "study"), create=True)
            study.add(runs, samples=runs / "samples.csv")
            study.process()
            figures = score(runs, study.path)
        row(label, seed, *(f"{figures[name]:.3f}" for name in FIGURES))


if __name__ == "__main__":
    main()
