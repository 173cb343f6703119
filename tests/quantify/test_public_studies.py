import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np

import gcstore
from gcstore.detect import detect
from gcstore.model import Status
from gcstore.readers import find_inputs, read
from tests.bench import SETTINGS, Processed


def runs_in(folder, *names):
    return [read(find_inputs([folder / name]).sources[0]) for name in names]


def test_piper_peaks_meet_chemstations_and_blanks_lack_the_main_one(shared):
    with (shared / "data/expected/piper-chemstation-areas.csv").open(encoding="utf-8") as stream:
        expected = list(csv.DictReader(stream))
    names = sorted({row["sample"] for row in expected})
    study = Processed(runs_in(shared / "data/studies/piper", *(f"{name}.CDF" for name in [*names, "Blank0"])))
    times = {name: vial.peaks.rt for name, vial in zip(names, study.vials, strict=False)}
    assert (
        np.mean([np.abs(times[row["sample"]] - 60 * float(row["rt_min"])).min() <= 1 for row in expected])
        >= 0.95
    )
    near = np.flatnonzero(np.abs(study.features.rt - 566.5) < 3)
    (main,) = near[np.nan_to_num(study.area[0, near]) > 1e5]
    assert study.status[:, main].tolist() == [Status.DETECTED] * len(names) + [Status.ABSENT]


def test_overloaded_ribitol_is_one_linear_feature(shared):
    volumes = [5, 10, 30, 50, 100, 150, 200]
    study = Processed(
        runs_in(shared / "data/studies/ribitol", *(f"ribitol_{volume}ul.CDF" for volume in volumes))
    )
    feature = np.nansum(study.area, axis=0).argmax()
    assert np.corrcoef(volumes, study.area[:, feature])[0, 1] ** 2 >= 0.99
    assert study.saturated[:, feature].tolist() == [False] * 5 + [True] * 2
    assert study.features.quant_mz[feature] not in (73, 217)


def test_the_strong_peaks_of_noisy_narrow_replicates_are_in_all_five(shared):
    study = Processed([read(source) for source in find_inputs([shared / "data/studies/gunshot"]).sources])
    for apex, base in ((885.5, 73), (1038.8, 156), (1098.0, 73)):
        near = np.flatnonzero(np.abs(study.features.rt - apex) < 1)
        heights = np.nan_to_num(study.height[:, near])
        assert any(base in study.features.spectra[f][0] for f in near[(heights > 1e4).all(axis=0)])


def test_strong_areas_of_a_tailing_run_hardly_move_with_a_little_noise(shared):
    (run,) = runs_in(shared / "data/studies/piper", "T1F7.CDF")
    noise = np.random.default_rng(0).normal(1, 0.002, (3, len(run.scans.mz)))
    study = Processed(
        [replace(run, scans=replace(run.scans, intensity=run.scans.intensity * n)) for n in noise]
    )
    area = np.nan_to_num(study.area)
    strong = area[:, np.argsort(-area.max(axis=0))[:30]]
    assert np.median(np.ptp(strong, axis=0) / strong.max(axis=0)) < 0.01


def test_selected_ion_peaks_are_whole(shared):
    (run,) = runs_in(shared / "data/raw/andi", "SW620_24h_cold_R1_PIM_SIM_01.CDF")
    peaks = detect(run, SETTINGS, False)
    for apex in (711.4, 938.3, 1344.0, 2085.8):
        areas = peaks.area[np.abs(peaks.rt - apex) < 1.5]
        assert areas.max() > 0.95 * areas.sum()


def test_a_truth_study_meets_the_accuracy_bars(shared, tmp_path):
    def tool(name, *arguments):
        command = [sys.executable, shared / "tools" / name, *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout

    tool("make_study.py", tmp_path / "runs", "--runs", "12", "--compounds", "80", "--seed", "31")
    study = gcstore.open(tmp_path / "study", create=True)
    study.add(tmp_path / "runs", samples=tmp_path / "runs/samples.csv")
    study.process()
    figures = json.loads(tool("score_study.py", tmp_path / "runs", study.path))
    assert max(figures["total_error"], figures["false_fill"], figures["area_error"]) <= 0.02
    assert figures["found"] >= 0.97 and figures["spurious"] <= 0.03
    assert min(figures["linear"], figures["cosine_p10"]) >= 0.95
