"""Panels with the features of real ones: fat tails, own volatility, blocks and shared factors."""

from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import Seed, flag, generator, one_of, whole_number
from msfactor._frames import series_names
from msfactor.estimation import t_distribution
from msfactor.estimation.chains import markov
from msfactor.simulation.paper import SimulatedPanel, checked_transition, draw_ar1

_VOLATILITY_AR, _VOLATILITY_DEVIATION, _COMMON_SCALE, _BLOCK = 0.95, 0.4, 0.25, 5


def realistic_panel(
    nobs: int = 500,
    k_series: int = 100,
    *,
    factors: str = "own",
    df: float | None = None,
    own_volatility: bool = False,
    common_scale: bool = False,
    blocks: bool = False,
    variance_ratio: float = 1.5,
    factor_volatility: float = 1.0,
    moved: float = 0.3,
    shift: float = 1.0,
    transition: Any = ((0.9, 0.1), (0.3, 0.7)),
    rng: Seed = 0,
) -> SimulatedPanel:
    """Draw a panel of two factors a regime, with any of the features of real data.

    Parameters
    ----------
    nobs, k_series : int
        The numbers of periods and series.
    factors : {"own", "shared"}
        Whether each later regime draws all its loadings afresh, or only moves some.
    df : float, optional
        Student-t errors of unit variance with these degrees of freedom, and factors with twice
        as many. By default both are normal.
    own_volatility : bool
        Scale each series' errors by exp(h), h an AR(1) with coefficient 0.95 and deviation 0.4.
    common_scale : bool
        Scale all of a period's errors by exp(z / 4), z normal and independent over time.
    blocks : bool
        Let groups of five series share half their error variance.
    variance_ratio : float
        The later regimes' error variances over regime 0's, which are uniform on (0.5, 1.5).
        Unless it is 1, each series' deviation also gets a lognormal scatter of 0.2.
    factor_volatility : float
        The factors' deviation in the later regimes; it is 1 in regime 0.
    moved, shift : float
        With shared factors: the share of series, the first ones, whose first loading moves, and
        by how much up or down.
    transition : array_like
        The transition matrix, rows "from"; ``[[1]]`` gives no regimes.
    rng : int or Generator
        The seed.

    Returns
    -------
    SimulatedPanel

    Notes
    -----
    First loadings are N(1, 1/4), or N(1, 1) when drawn afresh, and second ones N(0, 1).
    """
    nobs, k_series = whole_number(nobs, "nobs", 2), whole_number(k_series, "k_series", 1)
    transition, own = (
        checked_transition(transition),
        one_of(factors, "factors", ("own", "shared")) == "own",
    )
    df = None if df == np.inf else df
    if df is not None and not df > 2:
        raise ValueError(f"df must exceed 2, for a variance to exist, not {df}.")
    if not (variance_ratio > 0 and factor_volatility > 0 and 0 <= moved <= 1):
        raise ValueError(
            "variance_ratio and factor_volatility must be positive, and moved from 0 to 1."
        )
    random = generator(rng)
    states = markov.draw_path(transition, markov.ergodic(transition), nobs, random)
    loadings = [random.normal([1, 0], [0.5, 1], (k_series, 2))]
    deviations = [np.sqrt(random.uniform(0.5, 1.5, k_series))]
    for _ in transition[1:]:
        change = (
            shift
            * random.choice([-1, 1], k_series)
            * (np.arange(k_series) < round(moved * k_series))
        )
        loadings.append(
            random.normal([1, 0], 1, (k_series, 2))
            if own
            else loadings[0] + np.outer(change, [1, 0])
        )
        scatter = np.exp(0.2 * (variance_ratio != 1) * random.standard_normal(k_series))
        deviations.append(deviations[0] * np.sqrt(variance_ratio) * scatter)
    drawn = (
        _shocks((nobs, 2), df and 2 * df, random) * np.where(states, factor_volatility, 1)[:, None]
    )
    errors = _shocks((nobs, k_series), df, random)
    if flag(blocks, "blocks"):
        group = _shocks((nobs, -(-k_series // _BLOCK)), df, random)
        errors = (errors + group.repeat(_BLOCK, axis=1)[:, :k_series]) / np.sqrt(2)
    if flag(own_volatility, "own_volatility"):
        paths = draw_ar1(nobs, np.full(k_series, _VOLATILITY_AR), random)
        errors *= np.exp(_VOLATILITY_DEVIATION * np.sqrt(1 - _VOLATILITY_AR**2) * paths)
    if flag(common_scale, "common_scale"):
        errors *= np.exp(_COMMON_SCALE * random.standard_normal((nobs, 1)))
    common = np.einsum("tif,tf->ti", np.array(loadings)[states], drawn)
    names = series_names(k_series)
    endog = pd.DataFrame(common + errors * np.array(deviations)[states], columns=names)
    return SimulatedPanel(
        endog, states, tuple(loadings), (drawn,) * len(transition), common, transition
    )


def _shocks(shape: tuple[int, int], df: float | None, rng: np.random.Generator) -> np.ndarray:
    return (
        rng.standard_normal(shape)
        if df is None
        else rng.standard_t(df, shape) * np.sqrt(t_distribution.scale_share(df))
    )
