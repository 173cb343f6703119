"""Small runs of known compounds, and libraries of them."""

import numpy as np

from gcstore.exports.andi import write_andi
from gcstore.model import Run, Spectra, offsets_of


def compound(seed):
    rng = np.random.default_rng(seed)
    mz = np.sort(rng.choice(np.arange(50, 200), 14, replace=False))
    intensity = rng.permutation(np.geomspace(1000, 60, 14).round())
    return dict(zip(mz.tolist(), intensity.tolist(), strict=True))


def alkane(carbons):
    alkyl = {14 * n + 1: 1000 * 0.55 ** abs(n - 4) for n in range(3, carbons - 1)}
    return alkyl | {mz - 2: value / 5 for mz, value in alkyl.items()} | {14 * carbons + 2: 60}


def fame(carbons):
    return {55: 200, 59: 120, 74: 1000, 87: 500, 101: 60, 14 * carbons + 15: 90, 14 * carbons + 46: 50}


# Name: seconds, index on LADDER, spectrum. The isomers differ only in retention.
COMPOUNDS = {
    "first": (50.0, 1050, compound(1)),
    "isomer A": (70.0, 1150, compound(2)),
    "isomer B": (90.0, 1250, compound(2)),
    'O\'Neil "样品"': (110.0, 1350, compound(3)),
    "last": (150.0, 1550, compound(4)),
}
LADDER = [(40.0 + 20 * i, alkane(10 + i), 1e5) for i in range(6)]


def mixture(shift=0.0, without=()):
    return [(rt + shift, ions, 1e5) for name, (rt, _, ions) in COMPOUNDS.items() if name not in without]


def make_run(peaks, seed=0, noise=20.0):
    """`peaks` are (apex, spectrum, height of the base peak)."""
    rng, rt, mz = np.random.default_rng(seed), np.arange(20, 180, 0.25), np.arange(40, 320)
    signal = np.zeros((len(rt), len(mz)))
    for apex, ions, height in peaks:
        profile = height * np.exp(-0.5 * ((rt - apex) / 0.8) ** 2)
        signal[:, np.array(list(ions)) - 40] += np.outer(profile, np.array(list(ions.values())) / 1000)
    signal += rng.normal(size=signal.shape) * np.sqrt(noise**2 + noise * signal / 10)
    scan, ion = np.nonzero(signal > max(2.5 * noise, 1))
    offsets = offsets_of(np.bincount(scan, minlength=len(rt)))
    return Run(rt, Spectra(offsets, mz[ion].astype(float), signal[scan, ion].round()))


def write_runs(folder, **runs):
    folder.mkdir(exist_ok=True)
    for name, peaks in runs.items():
        write_andi(make_run(peaks, seed=sum(name.encode())), folder / f"{name}.cdf")
    return [folder / f"{name}.cdf" for name in runs]


def write_msp(path, compounds=COMPOUNDS, field="RI: {ri}"):
    records = (
        f"Name: {name}\n{field.format(rt=rt, ri=ri)}\n"
        + "".join(f"{mz} {value}\n" for mz, value in ions.items())
        for name, (rt, ri, ions) in compounds.items()
    )
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(records), "utf-8")
    return path


def names_by_time(study):
    return dict(study.sql("SELECT round(rt / 10) * 10, name FROM features WHERE name IS NOT NULL").rows())


def feature_at(study, rt):
    return study.sql("SELECT feature_id FROM features ORDER BY abs(rt - ?) LIMIT 1", [rt]).item()


EXPECTED = {rt: name for name, (rt, _, _) in COMPOUNDS.items()}
