import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from gcstore.stats import multivariate, univariate
from gcstore.stats.dataset import in_natural_order, log_areas, median_of


def gappy(seed, *sizes):
    rng = np.random.default_rng(seed)
    groups = [rng.normal(rng.normal(), rng.uniform(0.2, 2), (60, size)) for size in sizes]
    return [np.where(rng.random(group.shape) < 0.2, np.nan, group) for group in groups]


def known(rows):
    return [row[np.isfinite(row)] for row in rows]


@pytest.mark.parametrize("sizes", [(3, 3), (4, 11), (40, 25)])
def test_welch(sizes):
    reference, other = gappy(1, *sizes)
    ours = np.column_stack(univariate.welch(reference, other))
    for row, a, b in zip(ours, known(reference), known(other), strict=True):
        if min(len(a), len(b)) < 2:
            assert np.isnan(row).all()
        else:
            theirs = stats.ttest_ind(b, a, equal_var=False)
            assert_allclose(row, (theirs.statistic, theirs.df, theirs.pvalue), rtol=1e-9)


@pytest.mark.parametrize("sizes", [(4, 5), (2, 4, 9), (6, 6, 6, 6, 20)])
def test_anova(sizes):
    groups = gappy(2, *sizes)
    ours = univariate.anova(groups)
    for row, values in enumerate(zip(*map(known, groups), strict=True)):
        theirs = stats.f_oneway(*(group for group in values if len(group)))
        assert_allclose((ours.statistic[row], ours.p[row]), theirs, rtol=1e-9)


def test_values_that_never_vary_are_not_tested():
    same, higher = np.full((1, 3), 0.1), np.full((1, 7), 0.7)
    assert np.isnan(univariate.welch(same, higher).p).all()
    assert np.isnan(univariate.anova([same, higher]).p).all()
    assert univariate.welch(same, higher + np.arange(7) / 100).p < 1e-6


def test_benjamini_hochberg_counts_only_the_tests_made():
    p = np.random.default_rng(3).beta(0.3, 1, 200).round(3)
    p[::7] = np.nan
    q = univariate.benjamini_hochberg(p)
    assert np.array_equal(np.isnan(q), np.isnan(p))
    assert_allclose(q[np.isfinite(p)], stats.false_discovery_control(p[np.isfinite(p)]))


def test_principal_components():
    logs = np.random.default_rng(4).normal(size=(30, 12)).cumsum(axis=0)
    scaled, kept = multivariate.autoscaled(np.vstack((logs, np.full(12, 0.3))))
    assert kept.tolist() == [True] * 30 + [False]
    ours = multivariate.principal_components(scaled, 5)
    variances, directions = (values[..., ::-1] for values in linalg.eigh(np.corrcoef(logs)))
    directions = directions[:, :5] * np.sign((directions[:, :5] * ours.loadings).sum(axis=0))
    assert_allclose(ours.explained, variances[:5] / 30)
    assert_allclose(ours.loadings, directions, atol=1e-9)
    assert_allclose(ours.scores, stats.zscore(logs, axis=1, ddof=1).T @ directions, atol=1e-9)


def test_wards_tree_always_makes_the_cheapest_merge():
    points = np.random.default_rng(5).normal(size=(6, 9))
    clusters = {leaf: [leaf] for leaf in range(9)}

    def cost(a, b):
        apart = points[:, clusters[a]].mean(axis=1) - points[:, clusters[b]].mean(axis=1)
        return np.sqrt(2 * (apart**2).sum() / (1 / len(clusters[a]) + 1 / len(clusters[b])))

    for node, (first, second, height, _) in enumerate(multivariate.ward_tree(points), 9):
        least = min((cost(a, b), a, b) for a in clusters for b in clusters if a < b)
        assert_allclose((height, first, second), least)
        clusters[node] = clusters.pop(int(first)) + clusters.pop(int(second))


def test_median_skips_gaps():
    (values,) = gappy(6, 3)
    values[0] = np.nan
    for axis in (0, 1):
        with warnings.catch_warnings(action="ignore"):
            expected = np.nanmedian(values, axis)
        assert_allclose(median_of(values, axis), expected)


def test_absent_cells_get_half_the_least_area_and_unmeasured_ones_nothing():
    area = np.array([[8, 32, np.nan, np.nan], [np.nan] * 4])
    absent = np.array([[False, False, True, False], [True] * 4])
    assert_allclose(log_areas(area, absent), [[3, 5, 2, np.nan], [np.nan] * 4])


def test_groups_sort_by_their_numbers():
    assert in_natural_order(["T10", None, "t2", "T1", "0.5", "0.25"]) == ["0.25", "0.5", "T1", "t2", "T10"]
