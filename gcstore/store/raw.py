"""A raw run as one Parquet file: a row for each point, in scan order.

The first row of each scan carries its `tic`, and an empty scan is one row without `mz`. Scan order
needs no sorting on the way in or out, and lets a query on time skip most row groups.
"""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa

from gcstore.model import Run, Spectra, offsets_of
from gcstore.store.files import StoredFile, file_key, read_parquet, write_parquet

_ROW_GROUP = 32_768
_MOST_ROW_GROUPS = 64  # every query on points parses every file's footer


def raw_file(sha256: str) -> str:
    return f"raw/{sha256}.parquet"


def write_run(folder: Path, sha256: str, run: Run) -> StoredFile:
    file, scans = raw_file(sha256), run.scans
    counts = np.diff(scans.offsets)
    rows = np.maximum(counts, 1)
    starts = offsets_of(rows)
    first, total = starts[:-1], int(starts[-1])

    tic, follows = np.zeros(total), np.ones(total, np.bool_)
    follows[first] = False
    if counts.any():
        tic[first[counts > 0]] = np.add.reduceat(scans.intensity, scans.offsets[:-1][counts > 0])

    def with_empty_scans(values: np.ndarray) -> pa.Array:
        if counts.all():
            return pa.array(values, pa.float64())
        padded = np.insert(values, scans.offsets[:-1][counts == 0], 0)
        return pa.array(padded, pa.float64(), mask=np.repeat(counts == 0, rows))

    table = pa.table(
        {
            "file_key": np.full(total, file_key(file), np.int64),
            "scan": np.repeat(np.arange(1, len(rows) + 1, dtype=np.int32), rows),
            "rt": np.repeat(np.asarray(run.rt, np.float64), rows),
            "tic": pa.array(tic, mask=follows),
            "mz": with_empty_scans(scans.mz),
            "intensity": with_empty_scans(scans.intensity),
        },
        metadata={"gcstore": json.dumps({"profile": bool(run.profile), "metadata": dict(run.metadata)})},
    )
    probe = scans.mz[:_ROW_GROUP]
    repeating = ["file_key", "rt", "mz"] if len(np.unique(probe)) <= len(probe) / 3 else ["file_key", "rt"]
    split = {name: "BYTE_STREAM_SPLIT" for name in ("tic", "mz", "intensity") if name not in repeating}
    return write_parquet(
        folder,
        file,
        table,
        row_group_size=max(_ROW_GROUP, -(-total // _MOST_ROW_GROUPS)),
        use_dictionary=repeating,
        column_encoding={"scan": "DELTA_BINARY_PACKED", **split},
        write_statistics=["file_key", "scan", "rt", "mz"],
    )


def read_run(folder: Path, file: str) -> Run:
    table = read_parquet(folder, file, ["rt", "tic", "mz", "intensity"])
    first = np.flatnonzero(table["tic"].is_valid().to_numpy())
    rt, mz, intensity = table["rt"].to_numpy()[first], table["mz"], table["intensity"]
    counts = np.diff(first, append=len(table))
    if mz.null_count:
        counts -= mz.is_null().to_numpy()[first]
        mz, intensity = mz.drop_null(), intensity.drop_null()
    # Arrow's arrays are read-only, for which numba would compile every kernel a second time.
    scans = Spectra(offsets_of(counts), np.array(mz.to_numpy()), np.array(intensity.to_numpy()))
    return Run(rt, scans, **json.loads(table.schema.metadata[b"gcstore"]))
