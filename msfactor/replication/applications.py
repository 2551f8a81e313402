"""The figures that the paper reports for each of its three real panels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import msfactor as msf
from msfactor.replication.report import Cell

_PROBABILITY_TOLERANCE = 0.02
TOLERANCES = (
    "The tolerance is 0.02 for probabilities and shares and 50% for iterations. Numbers of "
    "factors must be equal."
)


def chain_figures(results: Any, first: int = 0) -> dict[str, float]:
    """``first`` is our number for the paper's regime 1."""
    order = [first, 1 - first]
    stay = np.diag(results.transition_matrix)[order]
    shares = results.smoothed_marginal_probabilities.mean().to_numpy()[order]
    return dict(zip(("p11", "p22", "share1", "share2"), (*stay, *shares), strict=True))


def implied_moves(figures: Mapping[str, float], nobs: int) -> tuple[float, float]:
    """The expected numbers of exits from regime 1 and of returns to it."""
    return (
        nobs * figures["share1"] * (1 - figures["p11"]),
        nobs * figures["share2"] * (1 - figures["p22"]),
    )


def consistency(ours: Mapping[str, float], paper: Mapping[str, float], nobs: int) -> str:
    """Whether the published stay probabilities and shares can come from one converged fit."""
    exits, returns = implied_moves(paper, nobs)
    verdict = (
        "so the published figures are consistent with each other"
        if abs(exits - returns) <= 1
        else "so no converged fit can match all four published figures exactly"
    )
    our_exits, our_returns = implied_moves(ours, nobs)
    return (
        f"Over {nobs} months, the published stay probabilities and shares imply {exits:.1f} exits "
        f"from regime 1 and {returns:.1f} returns to it. Exits and returns alternate and can "
        f"differ by at most one, {verdict}. Ours imply {our_exits:.1f} and {our_returns:.1f}."
    )


def dating_figures(probability: Any) -> dict[str, float]:
    score = msf.dating.concordance(probability, msf.datasets.nber_recessions(probability.index))
    return {name.replace("_", " "): value for name, value in vars(score).items()}


def beside(
    row: str, ours: Mapping[str, float], paper: Mapping[str, float], cause: str
) -> list[Cell]:
    return [
        Cell(row, name, value, paper.get(name), _tolerance(name, paper), cause)
        for name, value in ours.items()
    ]


def _tolerance(name: str, paper: Mapping[str, float]) -> float:
    return paper.get(name, 0) / 2 if name.startswith("iterations") else _PROBABILITY_TOLERANCE
