"""The density of factors whose lags are not all known, at the start and after a gap.

The model's own density needs every lag. If such periods were simply left out, each added lag would
drop more of them and the likelihood would rise for that reason alone. So they get a density that
is the same in every regime and has no free parameter: the pooled regression on the lags that are
known, with Student-t errors. It leaves the estimates and the probabilities as they are.
"""

import numpy as np

from msfactor.estimation import t_distribution
from msfactor.estimation.period_data import PeriodData

_NU = np.array(8.0)
_RIDGE = 1e-6


def second_moments(period_data: PeriodData) -> np.ndarray:
    """Of the factors and then their lags, over the periods that have them all."""
    stacked = np.vstack([period_data.factors, period_data.lags])[:, period_data.counted > 0]
    found = stacked @ stacked.T / max(stacked.shape[1], 1)
    return found + _RIDGE * np.diag(np.resize(period_data.eigenvalues, len(found)))


def log_densities(period_data: PeriodData, moments: np.ndarray) -> np.ndarray:
    """T: zero for the periods that have all their lags, or no factors."""
    k, found = len(period_data.factors), np.zeros(len(period_data.cells))
    for t in np.flatnonzero(period_data.has_factors > period_data.counted):
        (known,) = period_data.known_lags[:, t].nonzero()
        cross = moments[k + known, :k]
        slopes = np.linalg.solve(moments[np.ix_(k + known, k + known)], cross).T
        error = period_data.factors[:, t] - slopes @ period_data.lags[known, t]
        cov = moments[:k, :k] - slopes @ cross
        kernel = (_NU + k) * np.log1p(error @ np.linalg.solve(cov, error) / (_NU - 2))
        found[t] = t_distribution.log_constant(_NU, k) - (np.linalg.slogdet(cov)[1] + kernel) / 2
    return found
