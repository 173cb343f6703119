"""A peak intensity table for MetaboAnalyst: samples in columns, their classes in the second row."""

import csv
import logging
import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from gcstore.errors import GcstoreError
from gcstore.exports.output import distinct
from gcstore.stats.dataset import Dataset, in_natural_order, some_of

log = logging.getLogger("gcstore")


def write_metaboanalyst(data: Dataset, path: Path) -> None:
    """Blanks, standards and failed runs stay out: there they would be tested as classes."""
    data = data.of_samples(np.flatnonzero(data.sound("sample", "qc") & np.isfinite(data.area).any(axis=0)))
    if data.samples.is_empty():
        raise GcstoreError("The study has no usable run with the role sample or qc.")
    groups = [
        "QC" if role == "qc" else group or "ungrouped"
        for role, group in data.samples["role", "group_name"].iter_rows()
    ]
    labels = in_natural_order(groups)
    classes = dict(zip(labels, _plain(labels, "group"), strict=True))
    names = _plain(list(data.names), "sample")
    pairs = [*zip(data.names, names, strict=True), *classes.items()]
    if changed := [f"{old} → {new}" for old, new in pairs if old != new]:
        log.warning("MetaboAnalyst takes only letters, digits and _ in names: %s.", some_of(changed))
    features = [
        f"F{number}_" + (_letters(name or "") or f"{rt:.0f}s_mz{mz or 0:.0f}")
        for number, name, rt, mz in data.features["feature_id", "name", "rt", "quant_mz"].iter_rows()
    ]
    with path.open("w", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream)
        table.writerows([["Sample", *names], ["Label", *(classes[group] for group in groups)]])
        for feature, areas in zip(features, data.area.tolist(), strict=True):
            table.writerow([feature, *("NA" if math.isnan(area) else area for area in areas)])


def _letters(text: str) -> str:
    spelled = re.sub("[α-ω]", lambda letter: unicodedata.name(letter[0]).split()[-1].lower(), text)
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", spelled) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_]+", "_", unaccented).strip("_")


def _plain(names: list[str], kind: str) -> list[str]:
    """A name starts with a letter, or R would read 001 as 1 and NA as missing."""
    letters = map(_letters, names)
    return distinct([n if n[:1].isalpha() and n != "NA" else f"{kind}_{n}".rstrip("_") for n in letters])
