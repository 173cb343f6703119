"""The three files of GNPS's GC-MS networking, laid out as it takes them from MZmine."""

import csv
from pathlib import Path

import numpy as np

from gcstore.exports.msp import ion_lines, mass_text
from gcstore.exports.output import distinct, one_line
from gcstore.stats.dataset import Dataset


def gnps_paths(path: Path) -> list[Path]:
    stem = path.name.removesuffix(path.suffix) if path.suffix.lower() == ".mgf" else path.name
    spectra = path if stem != path.name else path.with_name(f"{stem}.mgf")
    return [spectra, path.with_name(f"{stem}_quant.csv"), path.with_name(f"{stem}_metadata.tsv")]


def write_gnps(data: Dataset, spectra: Path, quantities: Path, metadata: Path) -> None:
    features = data.features.rows(named=True)
    lines = []
    for feature in features:
        lines += [
            "BEGIN IONS",
            f"FEATURE_ID={feature['feature_id']}",
            f"PEPMASS={mass_text(feature['quant_mz'] or 0)}",
            f"RTINSECONDS={feature['rt']:.2f}",
            f"SCANS={feature['feature_id']}",
            "MSLEVEL=2",  # GNPS reads only fragment spectra, and takes EI spectra as such
            "CHARGE=1+",
            *ion_lines(feature["mz"], feature["intensity"]),
            "END IONS",
            "",
        ]
    spectra.write_text("\n".join(lines), encoding="utf-8", newline="\n")

    files = distinct([one_line(name) for name in data.names])
    with quantities.open("w", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(["row ID", "row m/z", "row retention time", *(f"{name} Peak area" for name in files)])
        for feature, areas in zip(features, np.nan_to_num(data.area).tolist(), strict=True):
            table.writerow([feature["feature_id"], feature["quant_mz"] or 0, feature["rt"] / 60, *areas])

    with metadata.open("w", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream, delimiter="\t", lineterminator="\n")
        table.writerow(["filename", "ATTRIBUTE_group", "ATTRIBUTE_role", "ATTRIBUTE_batch"])
        for name, facts in zip(files, data.samples["group_name", "role", "batch"].iter_rows(), strict=True):
            table.writerow([name, *(one_line(fact or "none") for fact in facts)])
