"""Arguments as they come out of an analyst's arrays and frames."""

import pickle

import numpy as np
import polars as pl
import pytest

import gcstore
from gcstore import GcstoreError


def test_query_parameters_may_be_numpy_or_polars(empty):
    given = [np.int64(3), np.float32(0.5), pl.Series([1, 2]), [np.int32(4)]]
    assert empty.sql("SELECT ?, ?, ?, ?", given).rows() == [(3, 0.5, [1, 2], [4])]
    assert empty.sql("SELECT $n", {"n": np.int64(3)}).item() == 3
    with pytest.raises(GcstoreError, match=r"as a list: \['r1'\]"):
        empty.sql("SELECT ?", "r1")


def test_arrays_serve_as_names_ranges_and_spectra(lab):
    study = pickle.loads(pickle.dumps(gcstore.open(lab.processed)))
    feature = study.sql("FROM features").row(1, named=True)
    span = feature["rt"] + np.array([-5, 5])
    figure = study.plot("heatmap", samples=pl.Series(["r1"]), rt_range=span)
    assert figure.axes[1].get_xlim() == pytest.approx(span, abs=1)
    found = study.search(study.intensity_matrix("r1").tophat().spectrum(feature["rt"]))
    assert found["feature_id"][0] == feature["feature_id"]
    with pytest.raises(GcstoreError, match="no sample '3'"):
        study.exclude(3)
