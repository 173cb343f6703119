"""One run's intensity matrix as plain CSV, or as the CSV that LECO's software reads."""

from pathlib import Path

import numpy as np

from gcstore.errors import GcstoreError
from gcstore.model import Floats


def write_binned(rt: Floats, mz: Floats, intensity: Floats, path: Path, format: str) -> None:
    """Write a row for each scan. Plain CSV keeps every digit; LECO's has seven, and whole masses only."""
    if format not in ("csv", "leco"):
        raise GcstoreError(f"An intensity matrix is written as csv or leco, not {format!r}.")
    if format == "leco" and not np.array_equal(mz, np.round(mz)):
        raise GcstoreError("LECO CSV holds whole masses only. Use a bin width of 1, or the format csv.")
    names = ["tic" if np.isnan(mass) else _shortest(mass) for mass in mz.tolist()]
    with path.open("w", encoding="ascii", newline="\r\n" if format == "leco" else "\n") as stream:
        header = [f'"{name}"' for name in ("Scan", "Time", *names)] if format == "leco" else ["rt", *names]
        stream.write(",".join(header) + "\n")
        for scan, (seconds, row) in enumerate(zip(rt.tolist(), intensity, strict=True)):
            values = seconds, *row.tolist()
            cells = [str(scan), *map("{:.6e}".format, values)] if format == "leco" else map(_shortest, values)
            stream.write(",".join(cells) + "\n")


def _shortest(value: float) -> str:
    return repr(value).removesuffix(".0")
