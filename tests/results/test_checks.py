import extensions_study as study
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import msfactor as msf
from msfactor.simulation import paper_design, realistic_panel

Model = msf.MarkovSwitchingFactor


def test_the_tests_equal_other_libraries(results):
    found, z = results.check_residuals(7).table.loc["y5"], results.standardized_resid["y5"]
    serial = [acorr_ljungbox(each, [7])["lb_pvalue"].item() for each in (z, z**2)]
    assert_allclose(found, [stats.jarque_bera(z).pvalue, *serial])


def test_with_one_regime_the_residuals_are_the_usual_ones(frame):
    frame.iloc[5, 5] = np.nan
    fitted = Model(frame, 2, 1).fit()
    assert_allclose(
        fitted.standardized_resid, fitted.resid / fitted.idiosyncratic_variances[0] ** 0.5
    )


@pytest.mark.parametrize("df", [None, 4])
def test_under_the_true_model_about_one_series_in_twenty_rejects(df):
    rates = pd.DataFrame([study.checked_once(df, seed) for seed in range(8)]).mean()
    assert rates.iloc[:3].between(0.02, 0.09).all()


@pytest.mark.filterwarnings("ignore::msfactor.exceptions.MSFactorWarning")
@pytest.mark.parametrize(
    ("panel", "options", "advice"),
    [
        (realistic_panel(df=4), {}, "use MarkovSwitchingFactor.robust"),
        (realistic_panel(), {"k_factors": 1}, "more factors"),
        (realistic_panel(variance_ratio=3), {"k_regimes": 1}, "more regimes"),
        (paper_design(1, factor_ar=0.7), {}, "factor_order"),
    ],
)
def test_the_advice_names_what_is_missing(panel, options, advice):
    assert advice in " ".join(Model(panel.endog, **options).fit().check_residuals().advice)
