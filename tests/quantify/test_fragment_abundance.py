import numpy as np
from scipy.optimize import least_squares

from gcstore.quantify.fragments import fragment_abundances

SPECTRUM, AMOUNTS = np.array([1, 0.6, 0.4, 0.3, 0.2, 0.1, 0.05]), np.array([1e3, 2e3, 5e3, 1e4, 4e4, 1e5])


def fitted(table):
    cell, fragment = np.nonzero(table)
    return fragment_abundances(cell * 0, cell, fragment, table[cell, fragment])


def noisy(seed):
    return np.outer(AMOUNTS, SPECTRUM) * np.random.default_rng(seed).lognormal(0, 0.02, (6, 7))


def test_missing_fragments_do_not_lower_the_abundance():
    table = np.outer(AMOUNTS, SPECTRUM)
    np.testing.assert_allclose(fitted(table * (table > 350)), AMOUNTS, rtol=1e-4)


def test_interference_on_the_base_peak_is_resisted():
    table = noisy(0)
    table[2, 0] *= 10
    np.testing.assert_allclose(fitted(table), AMOUNTS, rtol=0.03)


def test_it_is_hubers_estimate_at_the_scale_of_its_own_residuals():
    table = noisy(1)
    table[1, 3] *= 3

    def misfit(effects):
        return (np.log(table) - effects[:6, None] - np.append(0, effects[6:])).ravel()

    effects = np.log(np.append(AMOUNTS, SPECTRUM[1:]))
    for _ in range(15):
        scale = np.median(np.abs(misfit(effects))) / 0.6745
        effects = least_squares(misfit, effects, loss="huber", f_scale=1.345 * scale).x
    np.testing.assert_allclose(fitted(table), np.exp(effects[:6]), rtol=1e-3)


def test_features_are_fitted_independently():
    cell, fragment = np.nonzero(noisy(0))
    labels = np.append(cell * 0, 1), np.append(cell, 6), np.append(fragment, 7)
    both = fragment_abundances(*labels, np.append(noisy(0), 42.0))
    np.testing.assert_allclose(both, [*fitted(noisy(0)), 42])
