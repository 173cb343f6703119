import numpy as np
import pytest
from scipy.signal import savgol_filter

from gcstore.errors import GcstoreError
from gcstore.model import PeakList, Run, Spectra
from gcstore.settings import Settings, loader
from gcstore.signal import filters
from gcstore.signal.bins import BinnedRun
from gcstore.signal.limits import limited_peaks, limited_run, wanted_masses

TRACES = np.random.default_rng(0).exponential(100, (3, 60))


def run_of(*scans):
    return Run(10.0 + np.arange(len(scans)), Spectra.from_pairs(scans))


@pytest.mark.parametrize(("scans", "degree"), [(3, 0), (7, 2), (11, 4), (9, 3)])
def test_savitzky_golay_equals_scipys(scans, degree):
    expected = savgol_filter(TRACES, scans, degree, mode="constant")
    np.testing.assert_allclose(filters.savitzky_golay(TRACES, scans, degree), expected, atol=1e-8)


@pytest.mark.parametrize("scans", [3, 9, 151])
@pytest.mark.parametrize(("method", "statistic"), [("mean", np.mean), ("median", np.median)])
def test_moving_windows_shrink_at_the_ends(method, statistic, scans):
    wing = scans // 2
    expected = [statistic(TRACES[:, max(i - wing, 0) : i + wing + 1], axis=1) for i in range(60)]
    np.testing.assert_allclose(filters.smoothed(TRACES, method, scans, 2), np.transpose(expected))


def test_tophat_keeps_what_is_narrower_than_its_window():
    trace = np.full((1, 200), 50.0)
    trace[0, 20:25] += 7
    trace[0, 100:160] += 9
    flat = filters.tophat(trace, np.arange(200) / 2, 10)[0]
    assert flat[20:25].tolist() == [7] * 5
    assert flat.sum() == 35


def test_whole_mass_bins_span_from_0_3_below_to_0_7_above():
    binned = BinnedRun.of(run_of(([72.69, 72.7, 73.69, 73.7], [1, 2, 4, 8])), None)
    assert binned.mz.tolist() == [72, 73, 74]
    assert binned.traces(range(3))[:, 0].tolist() == [1, 6, 8]


def test_bins_of_any_width_and_bounds():
    run = run_of(([50.2, 50.3, 50.74, 51.0], [1, 2, 4, 0]))
    assert BinnedRun.of(run, None, 0.5).traces(range(2))[:, 0].tolist() == [1, 6]
    assert BinnedRun.of(run, None, 0.1, 0.0).mz.tolist() == [50.2, 50.3, 50.7]
    assert BinnedRun.of(run, None, 2.0, 1.5).mz.tolist() == [50, 52]


def test_accurate_masses_of_one_nominal_mass_stay_apart():
    binned = BinnedRun.of(run_of(*[([73.0284, 73.0468], [1, 2])] * 3), 10.0)
    np.testing.assert_allclose(binned.mz, [73.0284, 73.0468])


def test_a_whole_number_nulls_its_nominal_mass_and_a_decimal_one_ion():
    mz = np.array([49.6, 49.9, 73.0284, 73.0468, 147.1, 400.6, 400.8])
    assert wanted_masses(mz, (50, 400), [147, 73.0469], 10).tolist() == [0, 1, 1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("limits", "times"),
    [
        ({"rt_range": [11, 13]}, [11, 12, 13]),
        ({"scan_range": [1, 2]}, [10, 11]),
        ({"scan_range": [3, 99], "rt_range": [0, 13]}, [12, 13]),
        ({"scan_range": [50, 99]}, []),
    ],
)
def test_trimming_by_time_and_scan(limits, times):
    run = run_of(*[([60, 73], [1, 2])] * 5)
    cut = limited_run(run, loader.changed(Settings(), {"detect": limits, "mass.ignore": [73]}))
    assert cut.rt.tolist() == times
    assert cut.scans.mz.tolist() == [60] * len(times)


def test_limited_peaks_keep_their_rows():
    peaks = PeakList.build([5, 15, 16], Spectra.from_pairs([([60], [1]), ([73], [1]), ([60, 73], [1, 2])]))
    cut = limited_peaks(peaks, loader.changed(Settings(), {"detect.rt_range": [10, 20], "mass.ignore": [73]}))
    assert np.diff(cut.spectra.offsets).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass.range": [400, 50]}, "low, high"),
        ({"detect.rt_range": [0, float("inf")]}, "rt_range"),
        ({"mass.ignore": [float("nan")]}, "mass.ignore"),
        ({"detect.smoothing_scans": 8}, "odd"),
        ({"detect.smoothing_degree": 7}, "less than"),
        ({"detect.bin_width": 0.5, "detect.bin_left": 0.7}, "bin_left"),
        ({"align.gap": 0.6}, "progressive"),
    ],
)
def test_impossible_settings_are_refused(changes, message):
    with pytest.raises(GcstoreError, match=message):
        loader.changed(Settings(), changes)
