import numpy as np
import pytest
from numpy.testing import assert_allclose

import gcstore
from tests.experiment import COMPOUNDS, CONTAMINANT, LOST


def by_compound(experiment, query):
    rows = dict(experiment.study.sql(query).rows())
    return np.array([rows[number] for number in experiment.ids], float)


def flags(study):
    return dict(study.sql("SELECT sample, flag FROM sample_quality WHERE flag IS NOT NULL").rows())


def test_blank_ratio_and_flag(experiment):
    area, kinds = np.nan_to_num(experiment.areas(experiment.study.matrix())), experiment.kinds
    richest = np.maximum(area[kinds == "control"].mean(axis=0), area[kinds == "treated"].mean(axis=0))
    assert_allclose(
        by_compound(experiment, "SELECT feature_id, blank_ratio FROM feature_quality"), area[0] / richest
    )
    flagged = by_compound(experiment, "SELECT feature_id, in_blanks FROM feature_quality")
    assert np.flatnonzero(flagged).tolist() == [CONTAMINANT]


def test_qc_rsd_is_that_of_the_planted_response(experiment):
    response = experiment.response[experiment.kinds == "qc"]
    planted = 100 * response.std(axis=0, ddof=1) / response.mean(axis=0)
    assert_allclose(
        by_compound(experiment, "SELECT feature_id, qc_rsd FROM feature_quality"), planted, atol=1.5
    )


def test_presence_by_group_leaves_out_the_failed_run(experiment):
    query = "SELECT feature_id, {} FROM group_summary WHERE group_name = 'treated'"
    assert_allclose(by_compound(experiment, query.format("presence_rate")), np.arange(COMPOUNDS) != LOST)
    assert_allclose(by_compound(experiment, query.format("samples")), 6)


def test_without_blanks_or_qcs_nothing_is_claimed(experiment, tmp_path):
    study = experiment.copy(tmp_path)
    study.exclude(name for name in experiment.names if name.startswith(("blank", "qc")))
    assert study.sql("SELECT DISTINCT * EXCLUDE feature_id FROM feature_quality").rows() == [
        (None, False, None, None)
    ]


def test_only_the_failed_run_is_flagged(experiment):
    assert flags(experiment.study) == {"failed_23": "no peaks"}


def test_each_kind_of_outlying_run_is_flagged(experiment, tmp_path):
    study = experiment.copy(tmp_path)
    faults = {
        "qc_1": "cells SET area = area / 10",
        "qc_4": "cells SET area = area * 10",
        "qc_6": "cells SET area = area * CASE WHEN feature_id % 2 = 0 THEN 4 ELSE 0.25 END",
        "qc_8": "cells SET area = if(feature_id < 5, area, NULL), status = if(feature_id < 5, 0, 2)",
        "qc_11": "placements SET observed = [time + 40 FOR time IN observed]",
        "blank_0": "cells SET area = 1e6, status = 0",
    }
    with study._store.write() as connection:
        for name, fault in faults.items():
            which = "sample_id = (SELECT sample_id FROM samples WHERE sample = ?)"
            connection.execute(f"UPDATE store.{fault} WHERE {which}", [name])
    assert flags(study) == {
        "qc_1": "weak",
        "qc_4": "strong",
        "qc_6": "unlike its group",
        "qc_8": "few features",
        "qc_11": "shifted",
        "blank_0": "blank like a sample",
        "failed_23": "no peaks",
    }


@pytest.mark.parametrize("view", ["feature_quality", "sample_quality", "group_summary", "size_factors"])
def test_a_study_without_results_has_empty_views(tmp_path, view):
    assert gcstore.open(tmp_path / "new", create=True).sql(f"FROM {view}").is_empty()
