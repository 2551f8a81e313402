"""One-step forecasts of risk on industry returns, out of sample from 2000.

MSFACTOR_DATA=data python tests/studies/risk_study.py
"""

import common
import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats
from sklearn.covariance import LedoitWolf

import msfactor as msf
from msfactor._parallel import repeat

Model = msf.MarkovSwitchingFactor
LEVELS = (0.01, 0.05)


def least_variance(cov):
    weights = np.linalg.solve(cov, np.ones(len(cov)))
    return weights / weights.sum()


def ledoit_wolf(past, later):
    cov, mean = LedoitWolf().fit(past).covariance_, past.mean(axis=None)
    found = {"mean": mean, "variance": cov.mean(), "least": later @ least_variance(cov)}
    return found | {level: stats.norm.ppf(level, mean, cov.mean() ** 0.5) for level in LEVELS}


def gjr_garch(dist):
    def forecasts(past, later):
        model = arch_model(pd.concat([past, later]).mean(axis=1).to_numpy(), o=1, dist=dist)
        fit = model.fit(last_obs=len(past), disp="off")
        variance = fit.forecast(start=len(past) - 1).variance.to_numpy()[:-1, 0]
        mean, shape = fit.params["mu"], fit.params.filter(["nu"]).to_numpy()
        found = {q: mean + model.distribution.ppf(q, shape) * variance**0.5 for q in LEVELS}
        return found | {"mean": mean, "variance": variance}

    return forecasts


def ours(build, **options):
    def forecasts(past, later):
        predicted = build(past, **options).fit().append(later).get_prediction(start=len(past))
        portfolio = predicted.portfolio(np.full(past.shape[1], 1 / past.shape[1]))
        found = {"mean": portfolio.predicted_mean, "variance": portfolio.var_pred_mean}
        found |= {level: portfolio.quantile(level) for level in LEVELS}
        least = [
            row @ least_variance(predicted.covariance(step).to_dense())
            for step, row in enumerate(later.to_numpy(), 1)
        ]
        return {name: table["portfolio"] for name, table in found.items()} | {"least": least}

    return forecasts


METHODS = {
    "Ledoit-Wolf": ledoit_wolf,
    "GJR-GARCH, normal": gjr_garch("normal"),
    "GJR-GARCH, t": gjr_garch("t"),
    "robust": ours(Model.robust),
    "robust, garch": ours(Model.robust, volatility="garch"),
    "robust, garch, one regime": ours(Model.robust, volatility="garch", k_regimes=1),
    "default, garch": ours(Model, volatility="garch"),
}


def window(method, past, later):
    found = {"return": later.mean(axis=1), "least": np.nan} | METHODS[method](past, later)
    return pd.DataFrame(found, later.index)


def clustering_pvalue(breaches):
    """Christoffersen's (1998) test that a breach does not make the next one more likely."""
    counts = np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4).reshape(2, 2)
    return stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood").pvalue


def backtest(returns, fitted, held, jobs):
    """Each fit has ``fitted`` periods, and forecasts the next ``held`` one at a time."""
    starts, rows = range(len(returns[:"1999"]), len(returns), held), {}
    for method in METHODS:
        tasks = [(method, returns[t - fitted : t], returns[t : t + held]) for t in starts]
        found = pd.concat(repeat(window, tasks, jobs, None, method))
        squares = (found["return"] - found["mean"]) ** 2
        rows[method] = {"QLIKE": np.mean(np.log(found["variance"]) + squares / found["variance"])}
        for level in LEVELS:
            breaches = (found["return"] < found[level]).to_numpy(int)
            rows[method][f"{level:.0%} breached"] = 100 * breaches.mean()
            rows[method][f"{level:.0%} clustering"] = clustering_pvalue(breaches)
        rows[method] |= {"least deviation": found["least"].std(), "periods": len(found)}
    return pd.DataFrame(rows).T


def daily_returns():
    return msf.datasets.read_french(common.DATA / "10_Industry_Portfolios_Daily_202108.csv")


def daily(options):
    """The ten industries, with 1,500 days in each fit and a refit every 500."""
    return backtest(daily_returns(), 1500, 500, options.jobs)


def spread_breaches(past, later):
    model = Model.robust(past, volatility="garch")
    predicted, found = model.fit().append(later).get_prediction(start=len(past)), {}
    for long, short in zip(past.columns, np.roll(past.columns, 1), strict=True):
        spread = predicted.portfolio({long: 1, short: -1})
        for level in LEVELS:
            breaches = later[long] - later[short] < spread.quantile(level)["portfolio"]
            found[level, long] = 100 * breaches
    return pd.DataFrame(found)


def spreads(options):
    """Each daily industry less the one before it. These depend on the errors, not the market."""
    returns = daily_returns()
    starts = range(len(returns[:"1999"]), len(returns), 500)
    tasks = [(returns[t - 1500 : t], returns[t : t + 500]) for t in starts]
    rates = pd.concat(repeat(spread_breaches, tasks, options.jobs, None, "Spreads")).mean()
    return rates.groupby(level=0).agg(["mean", "min", "max"])


def monthly(options):
    """The 49 industries, with 360 months in each fit and a refit every 24."""
    return backtest(common.industries(), 360, 24, options.jobs)


if __name__ == "__main__":
    common.main(__doc__, daily, monthly, spreads)
