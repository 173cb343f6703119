"""mzTab-M 2.0: a small molecule and a feature for each of our features, and evidence for each candidate."""

import json
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any
from urllib.parse import quote

import numpy as np
import polars as pl

from gcstore.exports.output import one_line
from gcstore.exports.results import Results
from gcstore.model import Floats
from gcstore.stats.dataset import Dataset, in_natural_order
from gcstore.stats.univariate import moments

Row = dict[str, Any]

_SCORE = "[,, gcstore library match score, ]"
_OBO = "https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"
_UNKNOWN, _ANNOTATED = 4, 2  # a library match is no proof; level 1 needs an authentic standard


def write_mztab(results: Results, data: Dataset, steps: list[str], path: Path) -> None:
    variables = _study_variables(data)
    prefixes = {name: f"lib{n}" for n, name in enumerate(results.libraries["library"], 1)}
    candidates: dict[int, list[Row]] = {number: [] for number in data.features["feature_id"]}
    standing = results.candidates.filter(pl.col("verdict").ne_missing("rejected")).drop("mz", "intensity")
    for number, candidate in enumerate(standing.iter_rows(named=True), 1):
        prefix = prefixes.get(candidate["library"])
        identifier = prefix and f"{prefix}:{candidate['entry']}"
        candidates[candidate["feature_id"]].append(candidate | {"id": number, "identifier": identifier})

    sections = [
        ["MTD\t" + "\t".join(map(_cell, pair)) for pair in _metadata(results, variables, prefixes, steps)]
    ]
    for header, prefix, rows in (
        ("SMH", "SML", _molecules(data, variables, candidates)),
        ("SFH", "SMF", _features(results, data, candidates)),
        ("SEH", "SME", _evidence(data, candidates)),
    ):
        lines: list[str] = []
        for row in rows:
            if not lines:
                lines.append("\t".join([header, *row]))
            lines.append("\t".join([prefix, *map(_cell, row.values())]))
        sections.append(lines)
    text = "\n\n".join("\n".join(lines) for lines in sections if lines)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    return "null" if value is None else one_line(value) or "null"


def _user_parameter(name: str) -> str:
    return '[,, "{}", ]'.format(name.replace('"', "'").replace("[", "(").replace("]", ")").replace("|", "/"))


def _uri(source: str | None) -> str | None:
    """The study may have been made on another system than this one."""
    if source and PurePosixPath(source).is_absolute():
        return "file://" + quote(source)
    if source and PureWindowsPath(source).is_absolute():
        posix = quote(source.replace("\\", "/"), safe="/:")
        return "file:" + (posix if posix.startswith("//") else f"///{posix}")
    return None


def _study_variables(data: Dataset) -> dict[str, list[int]]:
    """Group the runs. MetaboAnalyst leaves out the variable named Blank."""
    labels = [
        {"blank": "Blank", "qc": "QC", "standard": "Standard"}.get(role) or group or "undefined"
        for role, group in data.samples["role", "group_name"].iter_rows()
    ]
    return {name: [run for run, own in enumerate(labels) if own == name] for name in in_natural_order(labels)}


def _metadata(
    results: Results, variables: dict[str, list[int]], prefixes: dict[str, str], steps: list[str]
) -> Iterator[tuple[str, object]]:
    """The specification fixes the order of these fields."""
    yield from (("mzTab-version", "2.0.0-M"), ("mzTab-ID", results.title), ("title", results.title))
    yield (
        "software[1]",
        f"[MS, MS:1000799, custom unreleased software tool, gcstore {results.steps['version'][-1]}]",
    )
    settings = [
        f"{section}.{key} = {json.dumps(value)}"
        for section, keys in results.applied_settings.items()
        for key, value in keys.items()
    ]
    for number, setting in enumerate([*settings, *(f"normalise = {step}" for step in steps)], 1):
        yield f"software[1]-setting[{number}]", setting
    yield "quantification_method", "[MS, MS:1002019, label-free raw feature quantitation, ]"
    for run, source in enumerate(results.samples["source"], 1):
        yield f"ms_run[{run}]-location", _uri(source)
        yield f"ms_run[{run}]-scan_polarity[1]", "[MS, MS:1000130, positive scan, ]"
    for run, name in enumerate(results.samples["sample"], 1):
        yield from ((f"assay[{run}]", name), (f"assay[{run}]-ms_run_ref", f"ms_run[{run}]"))
    for number, (name, runs) in enumerate(variables.items(), 1):
        yield f"study_variable[{number}]", name
        yield f"study_variable[{number}]-assay_refs", "|".join(f"assay[{run + 1}]" for run in runs)
        yield f"study_variable[{number}]-description", f"Runs of {name}"
    yield from (("cv[1]-label", "MS"), ("cv[1]-full_name", "PSI-MS controlled vocabulary"))
    yield from (("cv[1]-version", "4.1.258"), ("cv[1]-uri", _OBO))
    databases = [
        (_user_parameter(name), prefixes[name], f"sha256:{sha256}", _uri(source) or f"urn:sha256:{sha256}")
        for name, sha256, source in results.libraries["library", "sha256", "source"].iter_rows()
    ]
    for number, fields in enumerate(databases or [('[,, "no database", null]', None, "Unknown", None)], 1):
        names = (f"database[{number}]{part}" for part in ("", "-prefix", "-version", "-uri"))
        yield from zip(names, fields, strict=True)
    unit = "[,, normalised peak area, ]" if steps else "[MS, MS:1001844, MS1 feature area, ]"
    yield "small_molecule-quantification_unit", unit
    yield "small_molecule_feature-quantification_unit", "[MS, MS:1001844, MS1 feature area, ]"
    yield "id_confidence_measure[1]", _SCORE


def _numbered(name: str, values: Floats) -> Row:
    return {f"{name}[{number}]": value for number, value in enumerate(values.tolist(), 1)}


def _identity(candidate: Row, name: str | None) -> Row:
    return {
        "database_identifier": candidate.get("identifier"),
        "chemical_formula": candidate.get("formula"),
        "smiles": None,
        "inchi": None,
        "chemical_name": name and name.replace("|", "/"),  # a bar would make it a list of names
        "uri": None,
    }


def _molecules(
    data: Dataset, variables: dict[str, list[int]], candidates: dict[int, list[Row]]
) -> Iterator[Row]:
    count, mean, squares = np.array([moments(data.area[:, runs]) for runs in variables.values()]).swapaxes(
        0, 1
    )
    variation = np.sqrt(squares / np.where(count > 1, count - 1, np.nan)) / np.where(mean > 0, mean, np.nan)
    for row, feature in enumerate(data.features.iter_rows(named=True)):
        chosen = next((c for c in candidates[feature["feature_id"]] if c["chosen"]), {})
        yield {
            "SML_ID": feature["feature_id"],
            "SMF_ID_REFS": feature["feature_id"],
            **_identity(chosen, feature["name"]),
            "theoretical_neutral_mass": None,
            "adduct_ions": None,
            "reliability": _ANNOTATED if feature["name"] else _UNKNOWN,
            "best_id_confidence_measure": _SCORE if chosen else None,
            "best_id_confidence_value": chosen.get("score"),
            **_numbered("abundance_assay", data.area[row]),
            **_numbered("abundance_study_variable", mean[:, row]),
            **_numbered("abundance_variation_study_variable", variation[:, row]),
            "opt_global_retention_index": feature["ri"],
            "opt_global_inchikey": chosen.get("inchikey"),
        }


def _features(results: Results, data: Dataset, candidates: dict[int, list[Row]]) -> Iterator[Row]:
    """These hold the measured areas, whatever was done to those of the molecules."""
    reach = results.sql(
        """SELECT feature_id, median(rt - rt_start) AS lead, median(rt_end - rt) AS trail
        FROM abundances GROUP BY feature_id"""
    )
    features = data.features.join(reach, on="feature_id", how="left", maintain_order="left")
    for row, feature in enumerate(features.iter_rows(named=True)):
        evidence = [str(candidate["id"]) for candidate in candidates[feature["feature_id"]]]
        yield {
            "SMF_ID": feature["feature_id"],
            "SME_ID_REFS": "|".join(evidence),
            "SME_ID_REF_ambiguity_code": 1 if len(evidence) > 1 else None,
            "adduct_ion": None,
            "isotopomer": None,
            "exp_mass_to_charge": _mass(feature),
            "charge": 1,
            "retention_time_in_seconds": feature["rt"],
            "retention_time_in_seconds_start": feature["lead"] and feature["rt"] - feature["lead"],
            "retention_time_in_seconds_end": feature["trail"] and feature["rt"] + feature["trail"],
            **_numbered("abundance_assay", results.data.area[row]),
        }


def _mass(feature: Row) -> float:
    return feature["quant_mz"] or feature["mz"][int(np.argmax(feature["intensity"]))]


def _evidence(data: Dataset, candidates: dict[int, list[Row]]) -> Iterator[Row]:
    """The spectrum searched is a consensus, so each row points to the run that has most of the compound."""
    for feature, areas in zip(data.features.iter_rows(named=True), np.nan_to_num(data.area), strict=True):
        for candidate in candidates[feature["feature_id"]]:
            yield {
                "SME_ID": candidate["id"],
                "evidence_input_id": feature["feature_id"],
                **_identity(candidate, candidate["name"]),
                "derivatized_form": None,
                "adduct_ion": None,
                "exp_mass_to_charge": _mass(feature),
                "charge": 1,
                "theoretical_mass_to_charge": _mass(feature),
                "spectra_ref": f"ms_run[{areas.argmax() + 1}]",
                "identification_method": _user_parameter(f"gcstore {candidate['method']} search"),
                "ms_level": "[MS, MS:1000511, ms level, 1]",
                "id_confidence_measure[1]": candidate["score"],
                "rank": candidate["rank"],
            }
