"""The figures that the paper reports for each of its three real panels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import msfactor as msf
from msfactor.replication.report import Cell

_PROBABILITY_TOLERANCE = 0.02
TOLERANCES = "Tolerances: 0.02 for probabilities and shares, 50% for iterations, none for counts."


def chain_figures(results: Any, first: int = 0) -> dict[str, float]:
    """``first`` is our number for the paper's regime 1."""
    order = [first, 1 - first]
    stay = np.diag(results.transition_matrix)[order]
    shares = results.smoothed_marginal_probabilities.mean().to_numpy()[order]
    return dict(zip(("p11", "p22", "share1", "share2"), (*stay, *shares), strict=True))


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
