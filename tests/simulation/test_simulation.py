import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from msfactor.simulation import (
    paper_design,
    realistic_panel,
    share_classified_right,
    simulate_panel,
)


def lag_correlation(x):
    return np.sum(x[1:] * x[:-1]) / np.sum(x**2)


def test_the_design_of_table_4():
    panel = paper_design(4, 5000, 200)
    common, factors = panel.common_component, panel.factors[0]
    errors = panel.endog.to_numpy() - common
    assert_allclose(np.mean((errors**2).sum(0) / (common**2).sum(0)), 0.5)
    assert_allclose(factors.T @ factors / 5000, np.eye(2), atol=1e-10)
    assert_array_equal(factors, panel.factors[1])
    assert_allclose([panel.states.mean(), lag_correlation(factors)], [0.25, 0.7], atol=0.03)
    by_series = list(map(lag_correlation, errors.T))  # uniform from 0 to 0.5
    assert_allclose([min(by_series), max(by_series)], [0, 0.5], atol=0.05)
    for regime, neighbours in enumerate((0.25 / 1.25, 0.5 / 2.25)):
        now, loadings = panel.states == regime, panel.loadings[regime]
        assert_allclose(common[now], factors[now] @ loadings.T)
        assert_allclose((loadings.T @ loadings)[0, 1], 0, atol=1e-9)
        assert_allclose(lag_correlation(errors[now].T), neighbours, atol=0.015)


def test_error_variances_switch_unless_told_not_to():
    for switching, ratio in ((True, 1.25 / 0.75), (False, 1)):
        panel = simulate_panel(2000, 400, switching_variance=switching)
        errors = panel.endog.to_numpy() - panel.common_component
        assert_allclose(
            errors[panel.states == 1].var() / errors[panel.states == 0].var(), ratio, rtol=0.07
        )


def test_the_appendix_designs():
    assert [each.shape[1] for each in paper_design("D.1").loadings] == [3, 1]
    persistent = paper_design("D.3", 5000, 5)
    assert_array_equal(*persistent.loadings)
    assert_allclose(list(map(lag_correlation, persistent.factors)), [0.9, 0], atol=0.04)
    assert not paper_design("D.5").states.any()


def test_classification_ignores_labels():
    assert share_classified_right(np.eye(3)[[2, 2, 0, 1, 1]], [0, 0, 1, 2, 0]) == 0.8


@pytest.mark.parametrize(
    "options",
    [
        {"transition": [[0.5, 0.6], [0.5, 0.5]]},
        {"k_regime_factors": (1, 1, 1)},
        {"factor_ar": 1},
        {"cross_correlation": 0.9},
        {"noise_to_signal": 0},
    ],
)
def test_bad_designs_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate_panel(**options)


def test_the_realistic_designs():
    def errors(**options):
        panel = realistic_panel(20_000, 20, transition=[[1.0]], **options)
        found = panel.endog.to_numpy() - panel.common_component
        return found / found.std(axis=0)

    assert_allclose(stats.t.fit(errors(df=4).ravel()[:40_000])[0], 4, atol=0.4)
    assert_allclose(np.corrcoef(errors(blocks=True).T)[4, [0, 5]], [0.5, 0], atol=0.03)
    noise = np.pi**2 / 8  # the variance of the log of a normal's size
    own, common = (
        np.log(np.abs(errors(**{name: True}))) for name in ("own_volatility", "common_scale")
    )
    assert_allclose(
        lag_correlation(own - own.mean(axis=0)), 0.95 * 0.16 / (0.16 + noise), atol=0.01
    )
    assert_allclose(np.corrcoef(common.T)[0, 1:].mean(), 0.0625 / (0.0625 + noise), atol=0.01)
    change = np.subtract(*realistic_panel(factors="shared").loadings)
    assert_allclose(np.abs(change).sum(axis=0), [30, 0])


def test_infinite_degrees_of_freedom_are_normal_errors():
    assert_array_equal(
        realistic_panel(50, 5, df=np.inf).endog, realistic_panel(50, 5, df=None).endog
    )
