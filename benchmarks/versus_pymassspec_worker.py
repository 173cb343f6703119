"""PyMassSpec's usual whole job on some ANDI files. Run by an interpreter that has it installed.

python versus_pymassspec_worker.py OUT.json RUN...
"""

import json
import sys
import time
from pathlib import Path

from pyms import BillerBiemann as detection
from pyms.DPA.Alignment import exprl2alignment
from pyms.DPA.PairwiseAlignment import PairwiseAlignment, align_with_tree
from pyms.Experiment import Experiment
from pyms.GCMS.IO.ANDI import ANDI_reader
from pyms.IntensityMatrix import build_intensity_matrix_i
from pyms.Noise.SavitzkyGolay import savitzky_golay_im
from pyms.Peak.Function import peak_sum_area, peak_top_ion_areas
from pyms.TopHat import tophat_im


def detected(path, matrix, mass_range):
    matrix.crop_mass(*mass_range)
    matrix = tophat_im(savitzky_golay_im(matrix), "1.5m")
    peaks = detection.rel_threshold(detection.BillerBiemann(matrix, 9, 2), 2)
    peaks = detection.num_ions_threshold(peaks, 3, 3000)
    for peak in peaks:
        peak.area = peak_sum_area(matrix, peak) or 1e-300
        peak.ion_areas = peak_top_ion_areas(matrix, peak)
    return Experiment(path.stem, peaks)


def record(peak):
    ions = zip(peak.mass_spectrum.mass_list, peak.mass_spectrum.mass_spec, strict=True)
    return {"rt": peak.rt, "area": peak.area, "ions": [(mz, height) for mz, height in ions if height > 0]}


def main():
    out, *runs = map(Path, sys.argv[1:])
    began = time.perf_counter()
    matrices = [build_intensity_matrix_i(ANDI_reader(path)) for path in runs]
    # Alignment needs every run on one mass axis.
    shared = max(matrix.min_mass for matrix in matrices), min(matrix.max_mass for matrix in matrices)
    experiments = [detected(path, matrix, shared) for path, matrix in zip(runs, matrices, strict=True)]
    found = time.perf_counter()
    alignment = align_with_tree(PairwiseAlignment(exprl2alignment(experiments), 2.5, 0.3))
    finished = time.perf_counter()
    align_with_tree(PairwiseAlignment(exprl2alignment(experiments[:4]), 2.5, 0.3))
    seconds = {"detect": found - began, "align": finished - found, "four": time.perf_counter() - finished}
    rows = zip(alignment.expr_code, alignment.peakpos, strict=True)
    peaks = {name: [peak and record(peak) for peak in row] for name, row in rows}
    out.write_text(json.dumps({"seconds": seconds, "peaks": peaks}, default=float), encoding="utf-8")


if __name__ == "__main__":
    main()
