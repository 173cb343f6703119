import numpy as np
import pytest
from numpy.testing import assert_allclose

from gcstore.stats.signal_drift import trend

ORDER = np.arange(1.0, 72)
QCS = slice(None, None, 5)
NOISE = 0.04
COURSES = {
    "steady": 0 * ORDER,
    "fading": -ORDER / 70,
    "settling": np.exp(-ORDER / 15),
    "wandering": 0.5 * np.sin(ORDER / 9),
}


def observed(course):
    return course + np.random.default_rng(1).normal(0, NOISE, (200, len(ORDER)))


def error(logs, course):
    return np.sqrt(np.mean((trend(ORDER[QCS], logs[:, QCS], ORDER) - course) ** 2))


@pytest.mark.parametrize("name", COURSES)
def test_a_planted_course_is_found_more_exactly_than_one_injection_shows_it(name):
    assert error(observed(COURSES[name]), COURSES[name]) < NOISE


def test_noise_is_not_taken_for_drift():
    assert error(observed(COURSES["steady"]), 0) < NOISE / 2


@pytest.mark.parametrize("place", [0, 35, 70])
def test_one_spoilt_qc_does_not_bend_the_course(place):
    logs = observed(COURSES["fading"])
    logs[:, place] -= 2
    assert error(logs, COURSES["fading"]) < NOISE


def test_the_course_is_level_beyond_a_features_own_qcs():
    qc_order = np.array([10.0, 20, 30, 40])
    logs = np.array([[1, 2, 3, 4], [np.nan, 2, 3, 4], [np.nan, 2, np.nan, 4], [np.nan] * 4])
    expected = [[1, 2.5, 4], [2, 2.5, 4], [3, 3, 3], [np.nan] * 3]
    assert_allclose(trend(qc_order, logs, np.array([1.0, 25, 90])), expected, atol=1e-6)


def test_one_qc_sets_the_level():
    assert_allclose(trend(np.array([5.0]), np.array([[2.0]]), np.array([1.0, 9])), [[2, 2]])
