"""Writes a run as ANDI-MS (ASTM E2077), so that every value reads back equal."""

from datetime import datetime
from pathlib import Path

import numpy as np

from gcstore.model import Floats, Run
from gcstore.readers.runs.netcdf import LIBRARY_LOCK

_CLASSIC_POINTS = 100_000_000  # more would pass the 2 GiB that the classic layout can address
_LABEL_BYTES = 32
_FORMAT_NAMES = {4: "Float", 8: "Double"}


def write_andi(run: Run, path: Path | str) -> None:
    import netCDF4

    mz, intensity = narrowest(run.scans.mz), narrowest(run.scans.intensity)
    scan_columns = _scan_columns(run)
    layout = "NETCDF3_CLASSIC" if len(mz) < _CLASSIC_POINTS else "NETCDF3_64BIT_OFFSET"
    with LIBRARY_LOCK:
        # Built in memory, because the C library cannot open every Windows path.
        dataset = netCDF4.Dataset("run", "w", format=layout, memory=1)
        try:
            dataset.set_fill_off()
            dataset.setncatts(_attributes(run, mz, intensity))
            for name, length in (
                ("scan_number", len(run.rt)),
                ("point_number", len(mz)),
                ("instrument_number", 1),
                ("_32_byte_string", _LABEL_BYTES),
            ):
                dataset.createDimension(name, length)
            contents = [
                (dataset.createVariable(name, values.dtype, ("scan_number",)), values)
                for name, values in scan_columns.items()
            ]
            label = dataset.createVariable("instrument_name", "S1", ("instrument_number", "_32_byte_string"))
            contents.append((label, _label(run.metadata.get("instrument", ""))))
            for name, values, units in (
                ("mass_values", mz, "M/Z"),
                ("intensity_values", intensity, "Arbitrary Intensity Units"),
            ):
                variable = dataset.createVariable(name, values.dtype, ("point_number",))
                variable.setncatts({"units": units, "scale_factor": 1.0})
                contents.append((variable, values))
            dataset.set_auto_maskandscale(False)
            for variable, values in contents:
                variable[:] = values
        finally:
            content = dataset.close()
    Path(path).write_bytes(content)


def narrowest(values: Floats) -> np.ndarray:
    """Return single precision, which is what most programs expect, if that changes no value."""
    singles = values.astype(np.float32)
    return singles if np.array_equal(singles, values) else values


def _scan_columns(run: Run) -> dict[str, np.ndarray]:
    count, offsets = len(run.rt), run.scans.offsets
    return {
        "scan_acquisition_time": run.rt,
        "actual_scan_number": np.arange(count, dtype=np.int32),
        "scan_index": offsets[:-1].astype(np.int32),
        "point_count": np.diff(offsets).astype(np.int32),
        "flag_count": np.zeros(count, np.int32),
        "total_intensity": np.bincount(run.scans.owners(), run.scans.intensity, count),
        "mass_range_min": np.full(count, float(run.metadata.get("mz_min", -9999))),
        "mass_range_max": np.full(count, float(run.metadata.get("mz_max", -9999))),
    }


def _attributes(run: Run, mz: np.ndarray, intensity: np.ndarray) -> dict[str, str]:
    attributes = {
        "dataset_completeness": "C1+C2",
        "ms_template_revision": "1.0.1",
        "netcdf_revision": "2.3.2",
        "languages": "English",
        "dataset_origin": "gcstore",
        "experiment_type": "Continuum Mass Spectrum" if run.profile else "Centroided Mass Spectrum",
        "test_scan_function": "Mass Scan",
        "raw_data_mass_format": _FORMAT_NAMES[mz.itemsize],
        "raw_data_time_format": "Double",
        "raw_data_intensity_format": _FORMAT_NAMES[intensity.itemsize],
    }
    if title := run.metadata.get("title"):
        attributes["experiment_title"] = title
    if acquired := run.metadata.get("acquired"):
        attributes["experiment_date_time_stamp"] = datetime.fromisoformat(acquired).strftime("%Y%m%d%H%M%S%z")
    return attributes


def _label(name: str) -> np.ndarray:
    whole_letters = name.encode()[: _LABEL_BYTES - 1].decode(errors="ignore").encode()
    return np.frombuffer(whole_letters.ljust(_LABEL_BYTES, b"\0"), "S1").reshape(1, -1)
