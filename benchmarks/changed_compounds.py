"""How well `gcstore stats` ranks the compounds that were changed, against the same test on true heights.

python benchmarks/changed_compounds.py [SEED...]
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import SHARED
from scipy import stats
from scipy.optimize import linear_sum_assignment

import gcstore


def area_under_curve(p: np.ndarray, changed: np.ndarray) -> float:
    return stats.mannwhitneyu(p[~changed], p[changed]).statistic / changed.sum() / (~changed).sum()


def true_p_values(truth: dict[str, np.ndarray], groups: np.ndarray) -> np.ndarray:
    height = np.where(truth["height"] > 0, truth["height"], np.nan)[groups != "blank"]
    logs = np.log2(np.where(np.isnan(height), np.nanmin(height, axis=0) / 2, height))
    second = groups[groups != "blank"] == "B"
    return stats.ttest_ind(logs[second], logs[~second], equal_var=False).pvalue


def measured_p_values(truth: dict[str, np.ndarray], study: "gcstore.Study") -> np.ndarray:
    """Pair compounds with features by apex times alone. A compound without a feature ranks last."""
    times = study.matrix("rt")
    apex = times.select(truth["sample"].tolist()).to_numpy()
    agreeing = ((np.abs(apex[None] - truth["rt"].T[:, None]) < 0.5) & (truth["height"].T[:, None] > 0)).sum(
        axis=2
    )
    tested = dict(study.stats()["feature_id", "p"].fill_null(1).rows())
    p = np.ones(len(agreeing))
    for compound, row in zip(*linear_sum_assignment(agreeing, maximize=True), strict=True):
        if agreeing[compound, row] >= 2:
            p[compound] = tested[times["feature_id"][int(row)]]
    return p


def areas_under_curve(shared: Path, folder: Path, *options: str) -> tuple[float, float]:
    """Make and process a truth study; return our AUC and that of the true heights."""
    runs = folder / "runs"
    subprocess.run(
        [sys.executable, shared / "tools/make_study.py", runs, *options], check=True, capture_output=True
    )
    truth = dict(np.load(runs / "truth.npz"))
    study = gcstore.open(folder / "truth.gcstore", create=True)
    study.add(runs / "*.cdf", samples=runs / "samples.csv")
    study.process()
    group_of = dict(study.sql("SELECT sample, group_name FROM samples").rows())
    groups, changed = np.array([group_of[name] for name in truth["sample"]]), truth["fold"] != 1
    return (
        area_under_curve(measured_p_values(truth, study), changed),
        area_under_curve(true_p_values(truth, groups), changed),
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Precision loss")  # a group whose cells are all absent
    print("seed  gcstore  true heights  difference")
    for seed in sys.argv[1:] or "12345":
        with tempfile.TemporaryDirectory() as scratch:
            ours, ideal = areas_under_curve(SHARED, Path(scratch), "--seed", seed)
        print(f"{seed:>4}  {ours:7.3f}  {ideal:12.3f}  {ours - ideal:+10.3f}", flush=True)
