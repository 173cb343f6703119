"""Record what PyMassSpec makes of the gunshot runs. Run by an interpreter that has it installed.

python pymassspec_oracle.py GUNSHOT_FOLDER OUT.json
"""

import json
import sys
import time
from itertools import combinations
from pathlib import Path

from pyms import BillerBiemann as detection
from pyms.DPA.Alignment import Alignment
from pyms.DPA.PairwiseAlignment import PairwiseAlignment, align, align_with_tree
from pyms.Experiment import Experiment
from pyms.GCMS.IO.JCAMP import JCAMP_reader
from pyms.IntensityMatrix import build_intensity_matrix, build_intensity_matrix_i
from pyms.Noise.SavitzkyGolay import savitzky_golay, savitzky_golay_im
from pyms.Noise.Window import window_smooth
from pyms.Peak.Function import peak_sum_area, peak_top_ion_areas
from pyms.TopHat import tophat, tophat_im

TOLERANCES_AND_GAPS = [(2.5, 0.3), (10.0, 0.3), (1.0, 0.45), (3.0, 0.6)]


def filtered(raw):
    return tophat_im(savitzky_golay_im(build_intensity_matrix_i(raw)), "1.5m")


def filtered_record(runs, name):
    matrix = filtered(runs[name])
    return {"name": name, "mz": matrix.mass_list, "intensity": matrix.intensity_array.tolist()}


def detected(raw, name):
    matrix = filtered(raw)
    found = detection.rel_threshold(detection.BillerBiemann(matrix, 9, 2), 2, copy_peaks=False)
    experiment = Experiment(name, detection.num_ions_threshold(found, 3, 3000, copy_peaks=False))
    experiment.sele_rt_range(["6.5m", "21m"])
    for peak in experiment.peak_list:
        peak.crop_mass(50, 400)
        for mass in (73, 147):
            peak.null_mass(mass)
        peak.area = peak_sum_area(matrix, peak) or 1e-300
        peak.ion_areas = peak_top_ion_areas(matrix, peak)
    return experiment


def peak_record(peak):
    ions = zip(peak.mass_spectrum.mass_list, peak.mass_spectrum.mass_spec, strict=True)
    return {"rt": peak.rt, "area": peak.area, "ions": [(float(mz), float(y)) for mz, y in ions if y > 0]}


def member_times(alignment):
    return {
        name: [peak and peak.rt for peak in peaks]
        for name, peaks in zip(alignment.expr_code, alignment.peakpos, strict=True)
    }


def signal_records(raw):
    ion = build_intensity_matrix_i(raw).get_ic_at_mass(57)
    halves = build_intensity_matrix(raw, 0.5, 0.25, 0.25, min_mass=50)
    traces = {
        "raw": ion,
        "savitzky-golay": savitzky_golay(ion, 11, 4),
        "mean": window_smooth(ion, 5),
        "median": window_smooth(ion, 5, use_median=True),
        "top-hat": tophat(ion, "1.5m"),
    }
    records = {name: trace.intensity_array.tolist() for name, trace in traces.items()}
    return records | {"half bins": list(zip(halves.mass_list, halves.intensity_array.sum(0), strict=True))}


def main():
    folder, out = map(Path, sys.argv[1:])
    runs = {path.stem: JCAMP_reader(path) for path in sorted(folder.glob("*.JDX"))}
    began = time.process_time()
    experiments = [detected(raw, name) for name, raw in runs.items()]
    seconds = {"detect": time.process_time() - began}
    singles = [Alignment(experiment) for experiment in experiments]
    began = time.process_time()
    whole = align_with_tree(PairwiseAlignment(singles, *TOLERANCES_AND_GAPS[0]))
    seconds["align"] = time.process_time() - began
    pairs = []
    for tolerance, gap in TOLERANCES_AND_GAPS:
        for one, other in combinations(singles, 2):
            pair = align(one, other, tolerance, gap)
            pairs.append({"D": tolerance, "gap": gap, "score": pair.similarity, "rt": member_times(pair)})
    record = {
        "peaks": {e.expr_code: [peak_record(peak) for peak in e.peak_list] for e in experiments},
        "pairs": pairs,
        "whole": member_times(whole),
        "signal": signal_records(next(iter(runs.values()))),
        "filtered": filtered_record(runs, "ELEY_4_SUBTRACT"),
        "seconds": seconds,
    }
    out.write_text(json.dumps(record, default=float), encoding="utf-8")


if __name__ == "__main__":
    main()
