"""How much a HAC variance misses when an estimate's scores are persistent.

Notes
-----
The error of a regime's estimate is a sum of scores over the regime's periods. A HAC variance looks
only a few periods back, so it is too small when the scores are persistent and the regimes last.
That happens with autocorrelated errors and regressors, and also when a series' variance or beta
drifts slowly. More lags would cost power in every panel, so we correct the HAC variance with a
working model instead, as Bell and McCaffrey do for clustered errors.

The residuals, or the scores, are taken to have the autocorrelations a phi^k of an AR(1) plus
noise. Given the dates of the regimes, that model gives both the true variance and the expectation
of the HAC one. The correction is their ratio, which is one for white noise. We average the model
over a grid with weights from Whittle's likelihood. The prior over the grid is estimated from all
the series, so that weak persistence which they share is found too.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from msfactor.inference.sandwich import CovarianceOptions

_SHARES = np.array([0.01, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.7, 0.85, 1])  # a
_ROOTS = 1 - np.geomspace(0.8, 0.005, 23)  # phi
_HIGHEST_FREQUENCY = 0.25  # cycles a period; faster ones say little about the long run
_PRIOR_SERIES, _PRIOR_STEPS = 5, 10


@dataclass(frozen=True)
class Persistence:
    """What is known of the autocorrelations of n series of residuals or scores."""

    posterior: np.ndarray  # n x models
    leverage: np.ndarray  # n x frequencies: the share of each that estimation took from them

    @classmethod
    def of(cls, values: np.ndarray, removed: np.ndarray, cells: np.ndarray) -> "Persistence":
        """From n x T standardized values, which estimation made orthogonal to n x p x T others."""
        periods, cells = values.shape[1], cells.clip(1)[:, None]
        length, basis = _length(periods), np.linalg.qr(removed.swapaxes(1, 2))[0]
        leverage = (sum(_power(each) for each in np.moveaxis(basis, 2, 0)) / cells).clip(0, 1)

        low = slice(int(_HIGHEST_FREQUENCY * length) + 1)
        spectra, left = _expected_periodograms(periods)[:, low], 1 - leverage[:, low]
        level = np.log((_power(values)[:, low] @ (1 / spectra).T).clip(1e-300))
        deviance = left @ np.log(spectra).T + left.sum(axis=1, keepdims=True) * level
        return cls(_posterior(-deviance * cells / length), leverage)

    def correction(
        self, weights: np.ndarray, options: CovarianceOptions
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For estimates whose errors are sums of n x T weights x standardized values.

        Returns the factor that corrects each HAC variance, and two things that cost it degrees of
        freedom: how much more variable it is than under white noise, and the variance of the
        factor's logarithm.
        """
        periods = weights.shape[1]
        length, models = _length(periods), _models(periods)
        kernel, typical = options.spread(np.eye(1, periods)[0]), self.posterior @ models
        overlap = fft.irfft(_power(weights), length)[:, :periods]
        overlap /= overlap[:, :1].clip(1e-300)

        removed = fft.irfft((_spectra(typical) - 1) * self.leverage, length)[:, :periods]
        seen = overlap * (typical - removed)
        expected = _total(seen * kernel)
        factor = _total(overlap * typical) / expected

        window = _spectra(kernel) ** 2
        noise = _spectra(seen) ** 2 @ window / window.sum() / expected**2
        logs = np.log((2 * overlap @ models.T - 1).clip(1e-12))
        logs -= np.log((2 * overlap @ (kernel * models).T - 1).clip(1e-12))
        logs -= (self.posterior * logs).sum(axis=1, keepdims=True)
        return factor.clip(1), noise.clip(1), (self.posterior * logs**2).sum(axis=1)


def _posterior(llf: np.ndarray) -> np.ndarray:
    """Empirical Bayes, starting from even odds that a series is white noise."""
    prior = start = np.r_[0.5, np.full(llf.shape[1] - 1, 0.5 / (llf.shape[1] - 1))]
    likelihood = special.softmax(llf, axis=1)
    for _ in range(_PRIOR_STEPS):
        prior = prior * ((1 / (likelihood @ prior)) @ likelihood) + _PRIOR_SERIES * start
    return likelihood * prior / (likelihood @ prior)[:, None]


@lru_cache(maxsize=1)
def _models(periods: int) -> np.ndarray:
    """Models x lags: the autocorrelations on the grid, with white noise first."""
    found = (_SHARES[:, None, None] * _ROOTS[:, None] ** np.arange(periods)).reshape(-1, periods)
    found = np.vstack([np.zeros(periods), found])
    found[:, 0] = 1
    return found


@lru_cache(maxsize=1)
def _expected_periodograms(periods: int) -> np.ndarray:
    return _spectra(_models(periods) * (1 - np.arange(periods) / periods))


def _length(periods: int) -> int:
    """Padded, so that the end of the sample is no neighbour of its start."""
    return 2 * fft.next_fast_len(periods, real=True)


def _power(values: np.ndarray) -> np.ndarray:
    return np.abs(fft.rfft(values, _length(values.shape[-1]))) ** 2


def _spectra(by_lag: np.ndarray) -> np.ndarray:
    return 2 * fft.rfft(by_lag, _length(by_lag.shape[-1])).real - by_lag[..., :1]


def _total(by_lag: np.ndarray) -> np.ndarray:
    """The sum over positive and negative lags."""
    return (2 * by_lag.sum(axis=-1) - by_lag[..., 0]).clip(1e-12)
