"""The criteria for the number of factors, side by side."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from msfactor.estimation.factors.factor_count import Criteria
from msfactor.reporting import plots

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
    default : int
        The model's own choice: the smaller of IC_p2's counts on the panel as it is, and with every
        series scaled to the same noise. A model takes fewer if its regimes need more periods.
    """

    k_factors: pd.Series
    criteria: pd.DataFrame
    variance_shares: pd.Series
    default: int | None = None

    def __repr__(self) -> str:
        chosen = self.k_factors.to_frame().T.to_string()
        chosen += f"\nThe model takes {self.default} by default." * (self.default is not None)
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


def tabulate(found: Criteria) -> FactorSelection:
    shares = found.components.eigenvalues / found.components.trace
    return FactorSelection(
        pd.Series(found.choices, name="k_factors"),
        pd.DataFrame(found.values).rename_axis("factors"),
        pd.Series(shares, np.arange(1, len(shares) + 1), name="variance share"),
        max(found.default, 1),
    )
