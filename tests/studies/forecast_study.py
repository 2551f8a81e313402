"""Forecasts of industrial production and payrolls on FRED-MD, out of sample from 2000.

MSFACTOR_DATA=data python tests/studies/forecast_study.py
"""

import time
import warnings

import common
import numpy as np
import pandas as pd
import statsmodels.api as sm

import msfactor as msf
from msfactor._parallel import repeat

TARGETS, HORIZONS, LAGS = ["INDPRO", "PAYEMS"], (1, 3), 3
OURS = {
    "msfactor": {
        "k_factors": 4,
        "switching": ("variance", "factor_mean", "factor_cov"),
        "dist": "t",
    },
    "msfactor, one regime": {"k_factors": 4, "k_regimes": 1},
}


def by_mean(past, later):
    return [np.tile(past[TARGETS].mean(), (3, 1))] * (len(later) + 1)


def by_autoregression(past, later):
    whole = pd.concat([past, later])
    fits = [sm.tsa.AutoReg(past[name].to_numpy(), LAGS).fit() for name in TARGETS]
    ends = range(len(past), len(whole) + 1)
    return [
        np.column_stack(
            [
                fit.apply(whole[name].to_numpy()[:end]).forecast(3)
                for fit, name in zip(fits, TARGETS, strict=True)
            ]
        )
        for end in ends
    ]


def carried(results, later):
    forecasts = [results.forecast(3)[TARGETS]]
    for month in range(len(later)):
        results = results.extend(later.iloc[[month]])
        forecasts.append(results.forecast(3)[TARGETS])
    return forecasts


def by_dynamic_factors(past, later):
    model = sm.tsa.DynamicFactorMQ(
        past, factors=1, factor_multiplicities=4, factor_orders=LAGS, idiosyncratic_ar1=False
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return carried(model.fit(disp=False), later)


def year_of_forecasts(panel, method, year):
    """Estimate on the data before the year, and carry the fit through its months."""
    past, later, start = panel[: str(year - 1)], panel.loc[str(year)].iloc[:11], time.perf_counter()
    if method in OURS:
        found = carried(
            msf.MarkovSwitchingFactor(past, factor_order=LAGS, **OURS[method]).fit(), later
        )
    else:
        found = {
            "mean": by_mean,
            "AR(3)": by_autoregression,
            "DynamicFactorMQ": by_dynamic_factors,
        }[method](past, later)
    rows = [
        (past.index[-1] + month + h, name, h, np.asarray(forecast)[h - 1, position])
        for month, forecast in enumerate(found)
        for h in HORIZONS
        for position, name in enumerate(TARGETS)
    ]
    return pd.DataFrame(
        rows, columns=["date", "series", "horizon", "forecast"]
    ), time.perf_counter() - start


def errors(options):
    """Root mean squared errors of monthly growth, in percent."""
    panel, rows = msf.datasets.real_activity(common.fred_md()), {}
    for method in ("mean", "AR(3)", "DynamicFactorMQ", *OURS):
        tasks = [(panel, method, year) for year in range(2000, 2024)]
        frames, seconds = zip(
            *repeat(year_of_forecasts, tasks, options.jobs, None, method), strict=True
        )
        found = pd.concat(frames)
        actual = [
            panel.loc[date, name] for date, name in zip(found["date"], found["series"], strict=True)
        ]
        found["square"] = (100 * (found["forecast"] - actual)) ** 2
        for span, last in (("2000-2019", 2019), ("2000-2023", 2023)):
            error = (
                found[found["date"].dt.year <= last].groupby(["series", "horizon"])["square"].mean()
                ** 0.5
            )
            rows[span, method] = {
                **{f"{name} {h}": value for (name, h), value in error.items()},
                "seconds": sum(seconds),
            }
    return pd.DataFrame(rows).T.sort_index(level=0, sort_remaining=False)


if __name__ == "__main__":
    common.main(__doc__, errors)
