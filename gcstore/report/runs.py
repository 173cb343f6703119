"""Which runs a picture shows, in which colours, and their chromatograms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gcstore.model import Floats, Integers, Run
from gcstore.signal.centroid import centroided
from gcstore.signal.mass import nearest_ion, nominal
from gcstore.stats.dataset import Dataset, in_natural_order

# The first six stay apart for colour-blind readers.
_PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6a3d9a", "#8a9a1b", "#b2182b", "#17706e", "#f28e8e", "#30409a"),
)
_CONTROLS = {"qc": ("QC", "#222222"), "standard": ("standard", "#8c6d46"), "blank": ("blank", "#9aa0a6")}


@dataclass(frozen=True)
class Groups:
    """The samples' groups, then QCs, standards and blanks. `of_run` is each run's place among them."""

    names: list[str]
    colours: list[str]
    of_run: Integers

    @classmethod
    def of(cls, data: Dataset, by: str) -> Self:
        roles, labels = data.samples["role"].to_list(), data.labels(by)
        unnamed = "ungrouped" if any(labels) else "sample"
        keys = [
            (role, (label or unnamed) if role == "sample" else _CONTROLS[role][0])
            for role, label in zip(roles, labels, strict=True)
        ]
        named = in_natural_order(label for role, label in keys if role == "sample")
        colours = {("sample", name): _PALETTE[place % len(_PALETTE)] for place, name in enumerate(named)}
        colours |= {(role, name): colour for role, (name, colour) in _CONTROLS.items() if role in roles}
        places = {key: place for place, key in enumerate(colours)}
        return cls([name for _, name in colours], list(colours.values()), np.array([places[k] for k in keys]))

    def colour(self, run: int | np.integer) -> str:
        return self.colours[self.of_run[run]]

    def spread(self, runs: Integers, most: int) -> Integers:
        """Choose runs from every group alike, evenly spaced within each, and list them by group."""
        members = [runs[self.of_run[runs] == group] for group in range(len(self.names))]
        # The groups take turns until there is no room left.
        turns = sorted((turn, group) for group, own in enumerate(members) for turn in range(len(own)))[:most]
        shares = np.bincount([group for _, group in turns], minlength=len(members))
        return np.concatenate(
            [
                own[((np.arange(share) + 0.5) * len(own) / max(share, 1)).astype(int)]
                for own, share in zip(members, shares, strict=True)
            ]
        )


def total_ion_current(run: Run) -> Floats:
    return np.bincount(run.scans.owners(), run.scans.intensity, len(run.rt)).astype(np.float64)


def ion_chromatograms(run: Run, mz: Floats, ppm: float | None) -> Floats:
    """Return scans by ions, as recorded: whole masses, or within `ppm`. `mz` must ascend."""
    scans = centroided(run).scans
    if ppm is None:
        column = nearest_ion(nominal(mz), nominal(scans.mz), 1.0)
    else:
        column = nearest_ion(mz, scans.mz, ppm)
    kept = column >= 0
    cells = scans.owners()[kept] * len(mz) + column[kept]
    sums = np.bincount(cells, scans.intensity[kept], len(run.rt) * len(mz))
    return sums.astype(np.float64, copy=False).reshape(len(run.rt), len(mz))


def half_windows(width: Floats, reach: Floats) -> Floats:
    """Return the seconds to show on each side of features, from their widths and farthest bounds."""
    return np.fmax(np.fmax(4 * width, 1.25 * reach), 3.0)
