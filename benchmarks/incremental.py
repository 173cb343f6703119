"""What ten more runs cost a large study, against processing it whole.

    python benchmarks/incremental.py [--runs 1000] [--compounds 150] [--folder SCRATCH]

Each figure is one `gcstore run` command, start-up included, with the kernels cached.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import gcstore
from gcstore.exports.andi import write_andi
from gcstore.simulate import draw_study

BATCH = 10
CELLS = "SELECT count(*), bit_xor(hash(a)) FROM abundances a WHERE sample_id <= ? AND feature_id <= ?"


def write_batches(folder: Path, runs: int, compounds: int) -> list[Path]:
    """Write the study, a batch like it, and a batch that alone holds one strong compound."""
    truth = draw_study(runs + 2 * BATCH, compounds + 1)
    area = truth.area.copy()
    newcomer = area.mean(axis=0).argmax()
    area[: runs + BATCH, newcomer] = 0
    truth = replace(truth, area=area)
    bounds = {
        "study": range(runs),
        "alike": range(runs, runs + BATCH),
        "novel": range(runs + BATCH, len(area)),
    }
    for name, indices in bounds.items():
        (folder / name).mkdir()
        for index in indices:
            write_andi(truth.run(index), folder / name / f"{truth.samples[index]}.cdf")
        rows = "".join(f"{truth.samples[index]},{truth.groups[index]}\n" for index in indices)
        (folder / name / "samples.csv").write_text(f"file,group\n{rows}", encoding="utf-8")
    return [folder / name for name in bounds]


def timed_run(study: Path, batch: Path) -> tuple[float, float]:
    """Return the seconds on the clock and on the processors; Windows does not report the second."""
    command = [sys.executable, "-m", "gcstore", "-q", "run", study, batch, "--samples", batch / "samples.csv"]
    clock, before = time.perf_counter(), os.times()
    subprocess.run(command, check=True)
    return time.perf_counter() - clock, sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--compounds", type=int, default=150)
    parser.add_argument("--folder", type=Path, help="a new folder to work in and keep")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        whole, alike, novel = write_batches(folder, arguments.runs, arguments.compounds)
        for batch in (alike, novel):  # compiles every kernel of both paths
            timed_run(folder / "warm.gcstore", batch)

        path = folder / "large.gcstore"
        clock, processor = timed_run(path, whole)
        study = gcstore.open(path)
        features = study.info()["features"]
        print(f"{arguments.runs} runs whole: {clock:.1f} s, {processor:.1f} CPU s, {features} features")
        for batch in (alike, novel):
            held = [study.info()[key] for key in ("samples", "features")]
            cells = study.sql(CELLS, held).row(0)
            added = timed_run(path, batch)
            print(
                f"{BATCH} {batch.name} runs: {added[0]:.1f} s ({added[0] / clock:.1%}), "
                f"{added[1]:.1f} CPU s ({added[1] / max(processor, 1e-9):.1%}), "
                f"{study.info()['features'] - held[1]} new features, "
                f"earlier cells {'unchanged' if study.sql(CELLS, held).row(0) == cells else 'CHANGED'}"
            )


if __name__ == "__main__":
    main()
