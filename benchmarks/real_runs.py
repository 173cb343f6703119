"""Check default settings on public instrument files.

python benchmarks/real_runs.py
"""

import csv
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from common import DATA

import gcstore
from gcstore.align import align, place
from gcstore.align.similarity import cosine_matrix
from gcstore.detect import detect
from gcstore.model import PeakList, Run, Spectra, Status
from gcstore.quantify import choose_ions, measure, refine
from gcstore.readers import find_inputs, read
from gcstore.settings import Settings
from gcstore.signal.mass import nominal
from gcstore.simulate import elution_profile

SETTINGS = Settings()


@dataclass(frozen=True)
class Injection:
    key: str
    run: Run
    peaks: PeakList
    has_raw = True

    @property
    def role(self):
        return "blank" if self.key.startswith(("Blank", "pyridine")) else "sample"

    @property
    def group(self):
        return self.key.split("F")[0] if self.key.startswith("T") else None

    def load_peaks(self):
        return self.peaks

    def load_run(self):
        return self.run


def runs_in(name):
    return {source.name: read(source) for source in find_inputs([DATA / "studies" / name]).sources}


def in_turn(function, items, label):
    return map(function, items)


def process(runs):
    samples = [Injection(name, run, detect(run, SETTINGS, False)) for name, run in runs.items()]
    alignment = refine(align(samples, SETTINGS, in_turn), samples, SETTINGS, in_turn)
    features = choose_ions(alignment.features, SETTINGS)
    pairs = zip(samples, alignment.placements, strict=True)
    return samples, features, [measure(sample, features, placement, SETTINGS) for sample, placement in pairs]


def table(cells, figure):
    return np.array([getattr(column, figure) for column in cells])


def ribitol():
    samples, features, cells = process(runs_in("ribitol"))
    dosed = [row for row, sample in enumerate(samples) if sample.role == "sample"]
    volume = [float(samples[row].key.split("_")[1].removesuffix("ul")) for row in dosed]
    area = np.nan_to_num(table(cells, "area")[dosed])
    feature = area.sum(axis=0).argmax()
    others = area[:, (features.rt > 1955) & (features.rt < 2020)].sum() / area[:, feature].sum() - 1
    print(
        f"ribitol: one feature in {np.count_nonzero(area[:, feature])} of 7 levels, "
        f"r² {np.corrcoef(volume, area[:, feature])[0, 1] ** 2:.4f} on m/z {features.quant_mz[feature]:.0f}, "
        f"{table(cells, 'saturated')[:, feature].sum()} cells flagged; "
        f"other features under the ramp hold {others:.2%}"
    )


def piper():
    runs = runs_in("piper")
    samples, features, cells = process(runs)
    times = {sample.key: sample.peaks.rt for sample in samples}
    with (DATA / "expected/piper-chemstation-areas.csv").open(encoding="utf-8") as stream:
        near = [
            np.abs(times[row["sample"]] - 60 * float(row["rt_min"])).min() <= 1
            for row in csv.DictReader(stream)
        ]
    print(f"piper: {len(features)} features; {sum(near)} of {len(near)} ChemStation peaks met within 1 s")
    hide_and_backfill(samples, features, cells)
    blanks_lack(samples, features, cells)
    spike(runs)


def hide_and_backfill(samples, features, cells, rounds=5):
    rng, ratios = np.random.default_rng(0), []
    for sample, column in rounds * list(zip(samples, cells, strict=True)):
        detected = np.flatnonzero(column.status == Status.DETECTED)
        hidden = rng.choice(detected, len(detected) // 10, replace=False)
        peaks = sample.peaks.take(np.setdiff1d(np.arange(len(sample.peaks)), column.peak[hidden]))
        again = measure(replace(sample, peaks=peaks), features, place(peaks, features, SETTINGS), SETTINGS)
        ratios.extend(again.area[hidden] / column.area[hidden])
    print(
        f"  hidden peaks back within 10%: {np.mean(np.abs(np.array(ratios) - 1) <= 0.1):.1%} of {len(ratios)}"
    )


def blanks_lack(samples, features, cells):
    """A blank lacks a compound if its raw quant ion stays under 2% of the extracts' usual height."""
    height, status = table(cells, "height"), table(cells, "status")
    extracts = np.array([sample.role == "sample" for sample in samples])
    lacking = []
    for feature in np.flatnonzero((status[extracts] == Status.DETECTED).mean(axis=0) > 0.5):
        for row in np.flatnonzero(~extracts):
            run = samples[row].run
            scans = run.scans.take(np.flatnonzero(np.abs(run.rt - features.rt[feature]) < 1.5))
            top = scans.intensity[nominal(scans.mz) == features.quant_mz[feature]].max(initial=0)
            if top < 0.02 * np.nanmedian(height[extracts, feature]):
                lacking.append(status[row, feature] == Status.ABSENT)
    print(f"  compounds that a blank lacks, and that are absent there: {sum(lacking)} of {len(lacking)}")


def library_spectra(count, rng):
    with tempfile.TemporaryDirectory() as scratch:
        study = gcstore.open(Path(scratch, "study"), create=True)
        study.add(DATA / "studies/piper/Blank4.CDF")
        study.process(library=DATA / "libraries/riken-tms.msp")
        entries = study.sql("SELECT mz, intensity FROM library_spectra ORDER BY name, ri").rows()
    chosen = [entries[index] for index in rng.choice(len(entries), count, replace=False)]
    return [(nominal(np.array(mz)), np.array(intensity) / max(intensity)) for mz, intensity in chosen]


def spiked(run, spectra, rt, area, rng):
    scan, mz, intensity = [run.scans.owners()], [run.scans.mz], [run.scans.intensity]
    for (masses, shares), apex, amount in zip(spectra, rt, area, strict=True):
        # This instrument reads the masses downwards, over the whole of a scan's time.
        times = run.rt[:, None] - 0.33 * (masses - 200) / 500
        signal = elution_profile(times, apex, amount, 0.6, 0.5) * shares
        signal += np.sqrt(16 * signal) * rng.standard_normal(signal.shape)
        rows, ions = np.nonzero(signal >= 150)
        scan, mz, intensity = [*scan, rows], [*mz, masses[ions]], [*intensity, signal[rows, ions]]
    scan, mz, intensity = map(np.concatenate, (scan, mz, intensity))
    order = np.lexsort((mz, scan))
    return Run(
        run.rt, Spectra(np.searchsorted(scan[order], np.arange(len(run.rt) + 1)), mz[order], intensity[order])
    )


def spike(runs, count=30):
    """Add library compounds at random times in the crowded part of the extracts."""
    rng = np.random.default_rng(1)
    spectra, rt = library_spectra(count, rng), np.linspace(530, 900, count) + rng.uniform(-4, 4, count)
    area = 10 ** rng.uniform(4, 6, count) * rng.lognormal(0, 0.5, (len(runs), count))
    area[[name.startswith("Blank") for name in runs]] = 0
    _, features, cells = process(
        {
            name: spiked(run, spectra, rt, amounts, rng)
            for (name, run), amounts in zip(runs.items(), area, strict=True)
        }
    )
    cosine = cosine_matrix(Spectra.from_pairs(spectra), features.spectra, 10) * (
        np.abs(rt[:, None] - features.rt) < 1
    )
    errors, filled = [], 0
    for compound in np.flatnonzero(cosine.max(axis=1) > 0.9):
        feature, (masses, shares) = cosine[compound].argmax(), spectra[compound]
        ours, dosed = table(cells, "area")[:, feature], area[:, compound] > 0
        true = area[dosed, compound] * shares[masses == features.quant_mz[feature]].sum()
        errors.extend(np.abs(np.nan_to_num(ours[dosed]) / true - 1))
        filled += np.count_nonzero(ours[~dosed] > 0)
    print(
        f"  spiked compounds found: {(cosine.max(axis=1) > 0.9).sum()} of {count}; median area error "
        f"{np.median(errors):.1%}, {np.mean(np.array(errors) <= 0.1):.1%} of cells within 10%; "
        f"{filled} blank cells filled"
    )


def gunshot():
    _, _, cells = process(runs_in("gunshot"))
    area = np.nan_to_num(table(cells, "area"))
    for label, strength in (("median", np.median(area, axis=0)), ("largest", area.max(axis=0))):
        complete = (area[:, np.argsort(-strength)[:50]] > 0).all(axis=0).sum()
        print(f"gunshot: of the 50 strongest features by {label} area, {complete} are in all five runs")


if __name__ == "__main__":
    ribitol()
    piper()
    gunshot()
