import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcstore.detect import detect
from gcstore.detect.biller_biemann import ion_areas, ion_maxima, joined_scans
from gcstore.model import Run, Spectra, offsets_of
from gcstore.settings import Settings, loader
from gcstore.signal import bins

TIMES = np.arange(0, 60, 0.5)
counts = st.lists(st.integers(0, 40), min_size=1, max_size=30)


def settings(**changes):
    return loader.changed(
        Settings(), {"detect.method": "biller-biemann", "detect.min_ion_height": 50} | changes
    )


def run_of(*ions):
    """Each ion is its m/z, apex and height."""
    mz, apex, height = np.array(sorted(ions), float).T
    signal = height * np.exp(-0.5 * ((TIMES[:, None] - apex) / 1.5) ** 2)
    return Run(TIMES, Spectra.from_pairs((mz, row.round(3)) for row in signal))


@given(st.lists(st.integers(1, 999), min_size=1, max_size=40, unique=True), st.integers(3, 12))
def test_maxima_are_the_points_that_top_their_window(trace, scans):
    wing = scans // 2
    expected = [i for i in range(wing, len(trace) - wing) if trace[i] == max(trace[i - wing : i + wing + 1])]
    assert ion_maxima(np.array([trace], float), scans)[1].tolist() == expected


def test_a_flat_top_peaks_at_its_middle_and_a_ledge_not_at_all():
    traces = np.array([[0, 1, 5, 5, 5, 5, 5, 1, 0], [0, 2, 2, 2, 3, 4, 4, 4, 4], [4, 4, 4, 3, 2, 1, 0, 0, 0]])
    assert np.transpose(ion_maxima(traces.astype(float), 3)).tolist() == [[0, 4]]


@given(counts, st.integers(1, 5))
def test_joining_equals_moving_whole_rows(totals, scans):
    rows = np.diag(np.array(totals, float))
    for centre in range(len(rows)):
        window = rows[max(centre - scans // 2, 0) : centre - scans // 2 + scans]
        everything, strongest = window.sum(axis=0), window.sum(axis=1).argmax()
        window[:] = 0
        window[strongest] = everything
    held = np.flatnonzero(totals)
    assert joined_scans(np.array(totals, float), scans)[held].tolist() == rows.argmax(axis=0)[held].tolist()


@given(counts, st.sampled_from([0.0, 0.005, 0.3]))
def test_areas_equal_a_plain_walk(trace, tolerance):
    def flank(values):
        edges = [np.inf, *np.convolve(values, np.ones(3))[2:] / 3]
        taken = 1
        while taken < len(values) and sum(values[:taken]) * tolerance / 2 < edges[taken] < edges[taken - 1]:
            taken += 1
        return sum(values[1:taken])

    apexes = np.arange(len(trace))
    areas, _ = ion_areas(np.array([trace], float), apexes * 0, apexes, tolerance)
    assert areas.tolist() == [trace[i] + flank(trace[i:]) + flank(trace[i::-1]) for i in apexes]


def test_ions_that_peak_together_form_a_peak_with_an_area_in_seconds():
    run = run_of((60, 20, 1000), (70, 20.5, 500), (80, 20, 200), (90, 20, 10), (61, 40, 900), (71, 40, 800))
    peaks = detect(run, settings(), False)
    assert peaks.rt.tolist() == [20]
    assert peaks.spectra.mz.tolist() == [60, 70, 80]
    assert peaks.ion_area[0] == pytest.approx(1000 * 1.5 * np.sqrt(2 * np.pi), rel=0.005)
    assert detect(run, settings(**{"detect.min_ions": 2}), False).rt.tolist() == [20, 40]
    assert not len(detect(run, settings(**{"detect.join_scans": 1}), False))


def test_a_nulled_ion_counts_towards_thresholds_only_if_peaks_are_trimmed():
    run, nulled = run_of((60, 20, 1000), (73, 20, 5000), (80, 20, 200)), {"mass.ignore": [73]}
    assert not len(detect(run, settings(**nulled), False))
    peaks = detect(run, settings(**nulled, **{"detect.trim": "peaks"}), False)
    assert peaks.spectra.mz.tolist() == [60, 80]
    assert peaks.area[0] == pytest.approx(peaks.ion_area.sum())


@pytest.mark.parametrize("method", ["model", "biller-biemann"])
@pytest.mark.parametrize("accurate", [False, True])
@pytest.mark.parametrize(
    "limits", [{"detect.rt_range": [900, 990]}, {"mass.range": [500, 600]}, {"detect.scan_range": [1, 2]}]
)
def test_a_run_with_nothing_within_the_limits_has_no_peaks(method, accurate, limits):
    chosen = settings(**limits, **{"detect.method": method, "detect.min_ion_height": None})
    assert not len(detect(run_of((60, 20, 1000)), chosen, accurate))


def test_accurate_traces_are_kept_apart_and_never_all_held_at_once(monkeypatch):
    ions, scans = 4000, 600
    mz, apex = 50 + 0.01 * np.arange(ions), 20 + 10 * (np.arange(ions) % 50)
    lag = np.tile(np.arange(-3, 4), ions)
    scan = np.repeat(apex, 7) + lag
    order = np.argsort(scan, kind="stable")
    points = np.repeat(mz, 7)[order], 1000 * np.exp(-0.5 * lag[order] ** 2)
    run = Run(np.arange(float(scans)), Spectra(offsets_of(np.bincount(scan, minlength=scans)), *points))
    monkeypatch.setattr(bins, "_BLOCK_CELLS", 50_000)
    detect(run_of((60, 20, 1000)), settings(), False)  # imports
    tracemalloc.start()
    peaks = detect(run, settings(), True)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < 8 * ions * scans / 2
    assert len(peaks) == 50
    np.testing.assert_allclose(np.sort(peaks.spectra.mz), mz)
