import numpy as np
import pytest

from gcstore.detect import detect
from gcstore.model import Run, Spectra
from tests.bench import SETTINGS, cosines, dense, injection, run_of, spectra_for


def gaussian(times, apex, sigma=1.0):
    return np.exp(-0.5 * ((times - apex) / sigma) ** 2)


@pytest.mark.parametrize("rate", [2, 5, 20])
def test_each_compound_is_one_component_with_a_clean_spectrum(rate):
    spectra, rt = spectra_for(5), np.array([40, 80, 81.2, 130, 160])
    area = np.array([3e6, 1e6, 4e5, 3e4, 2e5])
    peaks = detect(injection(spectra, rt, area, rate=rate), SETTINGS, False)
    np.testing.assert_allclose(peaks.rt, rt, atol=0.2)
    assert np.diag(cosines(dense(peaks.spectra), spectra)).min() > 0.99
    # Ions that stay under the recording threshold are lost, which only a faint peak notices.
    np.testing.assert_allclose(peaks.area, area * spectra.sum(axis=1), rtol=0.03, atol=1e4)
    assert (peaks.rt_start < rt - 1.5).all() and (peaks.rt_end > rt + 1.5).all()


def test_bleed_and_noise_make_no_peaks():
    assert len(detect(injection(spectra_for(1), 50, 0, end=600), SETTINGS, False)) == 0


@pytest.mark.parametrize("scans", [0, 1, 4, 6, 300])
@pytest.mark.parametrize("accurate", [False, True])
@pytest.mark.parametrize("scan", [([], []), ([73.0], [0.0]), ([73.0, 147.0], [500.0, 500.0])])
def test_runs_without_peaks_give_an_empty_list(scans, accurate, scan):
    assert (
        len(detect(Run(np.arange(float(scans)), Spectra.from_pairs([scan] * scans)), SETTINGS, accurate)) == 0
    )


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_noise_free_peaks_in_any_unit_have_their_exact_area(unit):
    times = np.arange(0, 100, 0.25)
    matrix = (
        np.outer(gaussian(times, 30), [1e6, 5e5, 0, 1e5]) + np.outer(gaussian(times, 60), [0, 1e5, 4e5, 2e5])
    ).round()
    peaks = detect(run_of(times, [73, 100, 147, 200], unit * matrix), SETTINGS, False)
    np.testing.assert_allclose(peaks.area, unit * np.array([1.6e6, 7e5]) * np.sqrt(2 * np.pi), rtol=0.01)


def test_zero_points_change_nothing():
    run = injection(spectra_for(3), [50, 90, 140], 5e5)
    padded = [(np.append(run.scans[i][0], 333.0), np.append(run.scans[i][1], 0)) for i in range(len(run.rt))]
    tidy, untidy = (detect(r, SETTINGS, False) for r in (run, Run(run.rt, Spectra.from_pairs(padded))))
    np.testing.assert_allclose(untidy.area, tidy.area, rtol=1e-6)


def test_a_long_tail_is_part_of_its_peak():
    peaks = detect(
        injection(spectra_for(4), [30, 70, 150, 180], [4e5, 2e7, 4e5, 4e5], tail=[0.3, 2.5, 0.3, 0.3]),
        SETTINGS,
        False,
    )
    np.testing.assert_allclose(peaks.rt, [30, 70, 150, 180], atol=0.3)


def test_segment_edges_of_a_selected_ion_run_make_no_peaks():
    times = np.arange(0, 300, 0.4)
    matrix = (
        4000
        + np.outer(gaussian(times, 60), [2e5, 1e5, 0, 0])
        + np.outer(gaussian(times, 220), [0, 5e4, 3e5, 1e5])
    )
    matrix += np.sqrt(5 * matrix) * np.random.default_rng(0).standard_normal(matrix.shape)
    written = np.where(times[:, None] < 150, [True, True, False, False], [False, True, True, True])
    peaks = detect(run_of(times, [174, 175, 260, 261], matrix, written), SETTINGS, False)
    np.testing.assert_allclose(peaks.rt, [60, 220], atol=0.1)
    np.testing.assert_allclose(peaks.height, [3e5, 4.5e5], rtol=0.03)


def test_accurate_masses_within_one_whole_mass_stay_apart():
    times, mz = np.arange(0, 400, 0.25), np.array([91.0542, 128.0621, 128.1560, 202.0777])
    matrix = np.outer(gaussian(times, 70), [1e5, 8e5, 0, 2e5]) + np.outer(
        gaussian(times, 330), [3e5, 0, 6e5, 1e5]
    )
    run = run_of(times, mz, np.where(matrix > 100, matrix, 0))
    run.scans.mz[:] *= np.random.default_rng(1).normal(1, 1e-6, len(run.scans.mz))
    peaks = detect(run, SETTINGS, True)
    np.testing.assert_allclose(peaks.spectra.mz, mz[[0, 1, 3, 0, 2, 3]], rtol=2e-6)


@pytest.mark.parametrize("direction", [1, -1])
def test_selected_ions_read_one_after_another_are_one_peak(direction):
    times, shares = np.arange(0, 200, 0.6), np.array([10, 2, 1, 8, 2, 1])
    delay = direction * 0.6 * (np.arange(6) - 2.5) / 6
    matrix = 300 + 4e5 * shares * sum(gaussian(times[:, None] + delay, apex, 0.9) for apex in (50, 101, 150))
    matrix += np.sqrt(3 * matrix) * np.random.default_rng(2).standard_normal(matrix.shape)
    peaks = detect(run_of(times, [232, 233, 234, 260, 261, 262], matrix), SETTINGS, False)
    np.testing.assert_allclose(peaks.rt, [50, 101, 150], atol=0.05)
    np.testing.assert_allclose(peaks.area, 4e5 * shares.sum() * 0.9 * np.sqrt(2 * np.pi), rtol=0.02)
