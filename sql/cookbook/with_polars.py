"""Worked examples in polars. Each takes an open study."""

import polars as pl


def changed_compounds(study):
    """Which compounds changed at least twofold?"""
    tested = study.stats(normalise="quotient")
    return tested.filter(pl.col("q") < 0.05, pl.col("log2_fold_change").abs() > 1, ~pl.col("in_blanks"))


def samples_by_features(study):
    """How do I get samples in rows, beside their groups, for a model?"""
    matrix = study.matrix()
    headings = [f"F{number}" for number in matrix["feature_id"]]
    turned = matrix.drop("feature_id").transpose(
        include_header=True, header_name="sample", column_names=headings
    )
    return study.sql("SELECT sample, group_name FROM samples WHERE role = 'sample'").join(turned, on="sample")


def detected_cells_only(study):
    """What are the median areas without backfilled cells?"""
    return (
        study.table("abundances")
        .filter(pl.col("status") == "detected")
        .join(study.table("samples").select("sample_id", "role", "group_name"), on="sample_id")
        .group_by("feature_id", "role", "group_name")
        .agg(pl.col("area").median(), runs=pl.len())
        .sort("feature_id", "role", "group_name")
        .collect()
    )


def base_peak_chromatogram(study):
    """What is the base peak chromatogram of one run?"""
    return (
        study.table("points")
        .filter(pl.col("sample_id") == 2)
        .group_by("rt")
        .agg(pl.col("mz").get(pl.col("intensity").arg_max()), pl.col("intensity").max())
        .sort("rt")
        .collect()
    )
