"""Consensus spectra as an MSP file for NIST MS Search."""

import re
import unicodedata
from pathlib import Path

import polars as pl

from gcstore.exports.output import one_line


def write_msp(features: pl.DataFrame, path: Path) -> None:
    lines = []
    for feature in features.iter_rows(named=True):
        number = feature["feature_id"]
        ions = ion_lines(feature["mz"], [0.999 * height for height in feature["intensity"]])
        lines.append(f"Name: {_spelled(one_line(feature['name'] or 'Unknown'))} (feature {number})")
        if feature["ri"] is not None:
            lines.append(f"RI: {feature['ri']:.1f}")
        # MSP has no agreed unit of time, so the comment spells it out.
        facts = f"feature_id={number} rt_seconds={feature['rt']:.2f} rt_minutes={feature['rt'] / 60:.3f}"
        quant = "" if feature["quant_mz"] is None else f" quant_mz={mass_text(feature['quant_mz'])}"
        lines += [f"DB#: {number}", f"Comments: {facts}{quant}", f"Num Peaks: {len(ions)}", *ions, ""]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\r\n")


def mass_text(mz: float) -> str:
    return f"{round(mz, 5):.10g}"


def ion_lines(mz: list[float], intensity: list[float]) -> list[str]:
    pairs = zip(mz, intensity, strict=True)
    return [f"{mass_text(mass)} {round(height, 2):g}" for mass, height in pairs if round(height, 2) > 0]


def _spelled(name: str) -> str:
    """NIST's programs read no Unicode, and write α as .alpha."""
    return re.sub("[α-ω]", lambda letter: f".{unicodedata.name(letter[0]).split()[-1].lower()}.", name)
