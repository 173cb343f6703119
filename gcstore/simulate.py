"""A small GC-MS study with known truth, for the demo and the tests.

It has what real runs have: drift, tails, peaks that front under load, mass-by-mass scan skew,
column bleed, counting noise, a recording threshold and a ceiling.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gcstore.model import Floats, Run, Spectra, offsets_of

MASSES = np.arange(50.0, 451.0)
THRESHOLD, CEILING = 120.0, 8_388_096.0
_START = 240.0
_BLEED = {73: 400.0, 207: 1800.0, 208: 380.0, 281: 700.0}


@dataclass(frozen=True)
class Truth:
    """Arrays are runs by compounds, or compounds by `MASSES`. An area is the base peak's; 0 is absent."""

    samples: list[str]
    groups: list[str]
    spectra: Floats
    rt: Floats
    area: Floats
    fold: Floats
    sigma: Floats
    tail: Floats
    duration: float
    seed: int

    def run(self, index: int, scan_rate: float = 3.0) -> Run:
        rng = np.random.default_rng((self.seed, index))
        times = _START + (np.arange(int(self.duration * scan_rate)) + rng.random()) / scan_rate
        present = self.area[index] > 0
        peaks = (
            column[present]
            for column in (self.spectra, self.rt[index], self.area[index], self.sigma, self.tail)
        )
        return record(times, *peaks, rng=rng)


def random_spectra(count: int, rng: np.random.Generator) -> Floats:
    """Return spectra like those of TMS derivatives: shared ions, own fragments, isotope peaks."""
    spectra = np.zeros((count, len(MASSES)))
    for spectrum in spectra:
        fragments = rng.choice(rng.integers(120, len(MASSES) - 2), 30, replace=False)
        spectrum[fragments] = rng.lognormal(-3, 1.3, len(fragments))
        spectrum[np.searchsorted(MASSES, (73, 75, 147))] += rng.random(3) * (1, 0.2, 0.4)
        spectrum[:] = np.convolve(spectrum, (1, 0.15, 0.06))[: len(MASSES)]
    return spectra / spectra.max(axis=1, keepdims=True)


def elution_profile(times: Floats, rt: float, area: float, sigma: float, tail: float) -> Floats:
    """Return a Gaussian smeared by an exponential of `tail` sigmas; its front widens with load."""
    x = np.arange(-12, 25, 0.02)
    front = 1 + 0.3 * area / (area + 1e7)
    shape = np.exp(-0.5 * np.where(x < 0, x / front, x) ** 2)
    shape = np.convolve(shape, np.exp(-np.arange(0, 12, 0.02) / max(tail, 1e-3)))[: len(x)]
    shape *= area / (shape.sum() * 0.02 * sigma)
    return np.interp((times - rt) / sigma + x[shape.argmax()], x, shape, left=0, right=0)


def record(
    times: Floats,
    spectra: Floats,
    rt: Floats,
    area: Floats,
    sigma: Floats,
    tail: Floats,
    *,
    rng: np.random.Generator,
) -> Run:
    """Return what a quadrupole would write for these compounds."""
    signal = np.zeros((len(times), len(MASSES)))
    delay = 0.6 * (times[1] - times[0]) * (MASSES[::-1] - MASSES.mean()) / np.ptp(MASSES)
    for spectrum, *peak in zip(spectra, rt, area, sigma, tail, strict=True):
        scans = np.flatnonzero((times > peak[0] - 12 * peak[2]) & (times < peak[0] + 25 * peak[2]))
        signal[scans] += (
            elution_profile(times[scans, None] + delay, *peak)
            * spectrum
            * rng.lognormal(0, 0.01, len(MASSES))
        )
    oven = 0.2 + 2 * np.linspace(0, 1, len(times)) ** 3
    signal[:, np.searchsorted(MASSES, list(_BLEED))] += np.outer(oven, list(_BLEED.values()))
    signal += np.sqrt(8 * signal + (0.008 * signal) ** 2 + 35**2) * rng.standard_normal(signal.shape)
    scan, ion = np.nonzero(signal >= THRESHOLD)
    mz = np.round(MASSES[ion] + 0.1 + rng.normal(0, 0.06, len(ion)), 1)
    counts = np.bincount(scan, minlength=len(times))
    return Run(times, Spectra(offsets_of(counts), mz, np.minimum(signal[scan, ion], CEILING).round()))


def draw_study(runs: int = 12, compounds: int = 40, seed: int = 1, duration: float | None = None) -> Truth:
    """Draw control and treated runs in turn, every sixth a blank; by default 7 s for each compound."""
    rng = np.random.default_rng(seed)
    duration = duration or 60.0 + 7 * compounds
    gaps = rng.exponential(1, compounds + 1).cumsum()
    room = max(duration - 50 - 1.3 * compounds, 0)
    rt = _START + 25 + 1.3 * np.arange(compounds) + room * gaps[:-1] / gaps[-1]
    groups = ["blank" if run % 6 == 5 else ("control", "treated")[run % 2] for run in range(runs)]
    fold = rng.choice([1.0, 3.0, 1 / 3, 0.0], compounds, p=[0.7, 0.12, 0.12, 0.06])
    area = 10 ** rng.uniform(4.2, 6.8, compounds) * rng.lognormal(0, 0.25, (runs, compounds))
    area[np.equal(groups, "treated")] *= fold
    area[np.equal(groups, "blank")] *= (rng.random(compounds) < 0.12) & (fold == 1)
    progress = (rt - _START) / duration
    shift, stretch, bow = rng.normal(0, (1.5, 1.5, 0.6), (runs, 3)).T[:, :, None]
    times = rt + shift + stretch * progress + bow * np.sin(np.pi * progress) + rng.normal(0, 0.08, area.shape)
    samples = [f"{group}_{run + 1:02d}" for run, group in enumerate(groups)]
    sigma, tail = rng.lognormal(np.log(0.85), 0.1, compounds), rng.uniform(0.1, 1.0, compounds)
    return Truth(
        samples, groups, random_spectra(compounds, rng), times, area, fold, sigma, tail, duration, seed
    )


def write_study(
    folder: Path | str, runs: int = 12, compounds: int = 40, seed: int = 1, duration: float | None = None
) -> Truth:
    """Write a drawn study as ANDI files and samples.csv."""
    from gcstore.exports.andi import write_andi

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    truth = draw_study(runs, compounds, seed, duration)
    sheet = ["file,group,role,injection_order"]
    for index, (name, group) in enumerate(zip(truth.samples, truth.groups, strict=True)):
        write_andi(truth.run(index), folder / f"{name}.cdf")
        sheet.append(f"{name}.cdf,{group},{'blank' if group == 'blank' else 'sample'},{index + 1}")
    (folder / "samples.csv").write_text("\n".join(sheet) + "\n", encoding="utf-8")
    return truth
