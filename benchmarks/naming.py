"""How often names are right on studies with known truth, and wrong when the library lacks the compound.

python benchmarks/naming.py [--seeds 1 2 3] [--runs 24] [--folder DIR]
"""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from common import SHARED
from scipy.optimize import linear_sum_assignment

import gcstore

LIBRARY = SHARED / "data/libraries/riken-tms.msp"
THRESHOLDS = (0.7, 0.75, 0.8, 0.85, 0.88, 0.92, 0.95)
MARKER_EVERY = 200  # index units

_spec = importlib.util.spec_from_file_location("score_study", SHARED / "tools/score_study.py")
scorer = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(scorer)


def prepare(folder: Path, seed: int, runs: int) -> tuple[gcstore.Study, dict]:
    """Process a truth study, with markers at the times that the generator gives round indices."""
    source = folder / f"runs{seed}"
    if not (source / "truth.npz").exists():
        tool = SHARED / "tools/make_study.py"
        subprocess.run([sys.executable, tool, source, "--seed", str(seed), "--runs", str(runs)], check=True)
    truth = dict(np.load(source / "truth.npz"))
    study = gcstore.open(folder / f"study{seed}", create=True)
    study.add(source, samples=source / "samples.csv")
    indices = np.arange(1000, 3601, MARKER_EVERY)
    times = np.polyval(np.polyfit(truth["ri"], truth["base_rt"], 1), indices)
    markers = folder / f"markers{seed}.csv"
    markers.write_text(
        "RT,RI\n" + "".join(f"{t:.2f},{i}\n" for t, i in zip(times, indices, strict=True)), "utf-8"
    )
    study.calibrate(markers)
    return study, truth


def true_names(study: gcstore.Study, truth: dict) -> dict[int, str]:
    """Pair features with compounds by the scorer's rule."""
    features = study.sql(scorer.FEATURES).rows()
    column = {feature[0]: i for i, feature in enumerate(features)}
    run = {name: i for i, name in enumerate(truth["sample"])}
    agreeing = np.zeros((len(truth["name"]), len(features)))
    for feature_id, sample, rt, _ in study.sql(scorer.CELLS).rows():
        near = (np.abs(truth["rt"][run[sample]] - rt) <= 1) & (truth["height"][run[sample]] > 0)
        agreeing[near, column[feature_id]] += 1
    unit = truth["spectra"] / np.linalg.norm(truth["spectra"], axis=1, keepdims=True)
    cosine = unit @ scorer.unit_spectra(features, truth["mz"]).T
    worth = np.where((cosine >= 0.7) & (agreeing > 0), agreeing + cosine, 0)
    pairs = zip(*linear_sum_assignment(worth, maximize=True), strict=True)
    return {features[f][0]: str(truth["name"][c]) for c, f in pairs if worth[c, f]}


def tally(study: gcstore.Study, truth: dict, folder: Path, seed: int, counts: Counter) -> None:
    expected = true_names(study, truth)
    missing = set(np.random.default_rng(seed).permutation(truth["name"])[: len(truth["name"]) // 2])
    records = LIBRARY.read_text("utf-8").strip().split("\n\n")
    half = folder / f"half{seed}.msp"
    half.write_text("\n\n".join(r for r in records if r.split("\n")[0][6:] not in missing), "utf-8")
    orphans = [feature_id for feature_id, name in expected.items() if name in missing]
    counts.update(found=len(expected), orphans=len(orphans))
    for library in (LIBRARY, half):
        for retention in ("auto", "off"):
            for least in (None, *THRESHOLDS):
                study.identify(
                    library, settings={"identify.retention": retention, "identify.min_score": least}
                )
                names = dict(study.sql("SELECT feature_id, name FROM features").rows())
                if library is half:
                    counts["wrong", retention, least] += sum(names[i] is not None for i in orphans)
                    continue
                right = sum(names[i] == name for i, name in expected.items())
                counts["right", retention, least] += right
                if least is None:
                    print(
                        f"seed {seed}, retention {retention}: named {right / len(expected):.3f}", flush=True
                    )
        study.drop_library(library.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--runs", type=int, default=24)
    parser.add_argument("--folder", type=Path, help="keep the studies here, and use them again")
    arguments = parser.parse_args()
    counts: Counter = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        for seed in arguments.seeds:
            tally(*prepare(folder, seed, arguments.runs), folder, seed, counts)
    print(f"\n{counts['found']} compounds found, of which {counts['orphans']} were taken out of the library")
    print("min_score  right with RI  wrong with RI  right without  wrong without")
    for least in (*THRESHOLDS, None):
        shares = [
            counts[kind, retention, least] / counts[total]
            for retention in ("auto", "off")
            for kind, total in (("right", "found"), ("wrong", "orphans"))
        ]
        print(f"{least or 'default':<9}" + "".join(f"{share:>15.3f}" for share in shares))


if __name__ == "__main__":
    main()
