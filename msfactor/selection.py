"""How many factors: the criteria side by side."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msfactor import panel, plots
from msfactor._checks import flag
from msfactor.sample import ScaledPanel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class FactorSelection:
    """What `select_factors` found.

    Attributes
    ----------
    k_factors : Series
        The count that each criterion chooses.
    criteria : DataFrame
        Each criterion's value at 0, 1, ... factors. "ED" holds the gaps between eigenvalues.
    variance_shares : Series
        The share of the panel's variance that each component explains.
    """

    k_factors: pd.Series
    criteria: pd.DataFrame
    variance_shares: pd.Series

    def __repr__(self) -> str:
        chosen = self.k_factors.to_frame().T.to_string()
        return f"{chosen}\n\n{self.criteria.join(self.variance_shares).round(4).to_string()}"

    def plot(self, *, fig: "Figure | None" = None) -> "Figure":
        """Plot the scree and the criteria, with each one's choice marked.

        Parameters
        ----------
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return plots.scree(self.variance_shares, self.criteria, self.k_factors, fig)


def select_factors(
    endog: Any, max_factors: int | None = None, standardize: bool = True
) -> FactorSelection:
    """Estimate the number of factors, over all regimes, by six criteria from one decomposition.

    They are Bai and Ng's IC_p1 to IC_p3, Ahn and Horenstein's eigenvalue and growth ratios (ER,
    GR; at least one factor), and Onatski's edge distribution (ED), which is left out unless the
    panel has ``max_factors`` + 5 eigenvalues.

    Parameters
    ----------
    endog : DataFrame or array_like
        Periods x series. Missing cells are imputed, with as many factors as IC_p2 first finds.
    max_factors : int, optional
        By default 12, or a quarter of the panel's smaller side.
    standardize : bool
        Whether to scale each series to unit variance.

    Returns
    -------
    FactorSelection
    """
    found = ScaledPanel.of(panel.read(endog), flag(standardize, "standardize")).criteria(
        max_factors
    )
    shares = found.components.eigenvalues / found.components.trace
    return FactorSelection(
        pd.Series(found.choices, name="k_factors"),
        pd.DataFrame(found.values).rename_axis("factors"),
        pd.Series(shares, np.arange(1, len(shares) + 1), name="variance share"),
    )
