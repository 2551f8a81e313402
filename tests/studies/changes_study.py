"""Size and power of compare_regimes, with the regimes estimated.

python tests/studies/changes_study.py [STUDY ...]
"""

import common
import numpy as np
import pandas as pd

import msfactor as msf
from msfactor.simulation import realistic_panel

Model = msf.MarkovSwitchingFactor
ERRORS = {"Gaussian": {}, "t4, own volatility": {"df": 4, "own_volatility": True}}
CASES = {
    "no change": {"moved": 0},
    "no change, blocks": {"moved": 0, "blocks": True},
    "a fifth moved": {"moved": 0.2},
}


def draw(errors, seed, **changes):
    design = {"factors": "shared", "variance_ratio": 2, "factor_volatility": 1.5, "shift": 0.7}
    return realistic_panel(600, rng=seed, **(design | ERRORS[errors] | changes))


def rates(comparison, moved):
    table = comparison.table
    found = (table["qvalue"] <= 0.05).to_numpy()
    return {
        "unchanged reject": np.mean(table["pvalue"][~moved] <= 0.05),
        "any discovery": found.any(),
        "joint": comparison.pvalue <= 0.05,
        "found": found[moved].mean() if moved.any() else np.nan,
        "false discoveries": (found & ~moved).sum() / max(found.sum(), 1),
    }


def compared_once(what, errors, case, seed):
    """The paper's model for Gaussian errors, and the robust one for the others."""
    panel, build = (
        draw(errors, seed, **CASES[case]),
        Model if errors == "Gaussian" else Model.robust,
    )
    latent = {"k_factors": 2, "shared_factors": True}
    options = latent if what == "loadings" else {"k_factors": 0, "exog": panel.factors[0]}
    results = build(panel.endog, **options).fit()
    return rates(results.compare_regimes(what), panel.loadings[0][:, 0] != panel.loadings[1][:, 0])


def coefficients(options):
    designs = [
        (what, errors, case) for what in ("loadings", "exog") for errors in ERRORS for case in CASES
    ]
    return pd.DataFrame(
        {each: common.replicate(compared_once, options, *each) for each in designs}
    ).T


def moments_once(errors, seed):
    panel = draw(errors, seed, factors="own", variance_ratio=1)
    results, unmoved = Model.robust(panel.endog).fit(), np.zeros(100, dtype=bool)
    return {
        (what, name): rate
        for what in ("variance", "mean")
        for name, rate in list(rates(results.compare_regimes(what), unmoved).items())[:3]
    }


def moments(options):
    """Variances and means that do not change, in regimes that differ in their loadings."""
    return pd.DataFrame(
        {errors: common.replicate(moments_once, options, errors) for errors in ERRORS}
    )


if __name__ == "__main__":
    common.main(__doc__, coefficients, moments)
