"""The summary's table of the volatility within the regimes."""

import numpy as np

from msfactor.reporting.summary import Block
from msfactor.reporting.tables import TextTable
from msfactor.results.analysis import Analysis
from msfactor.results.prediction import volatility

_MOST_FACTORS = 3


def gather(analysis: Analysis, full: bool) -> list[Block]:
    table = volatility.coefficient_table(analysis)
    if table is None:
        return []
    rows = [
        [
            str(name),
            *(f"{row[column]:.3f}" for column in ("alpha", "gamma", "beta", "persistence")),
            f"{row['nu']:.1f}" if row["nu"] < 100 else "> 100" if row["nu"] < np.inf else "normal",
        ]
        for name, row in table.iterrows()
    ]
    if not full and len(rows) > _MOST_FACTORS + 1:
        rows[_MOST_FACTORS:-1] = [["...", "", "", "", "", ""]]
    header = ["Volatility (GJR-GARCH)".ljust(25), "alpha", "gamma", "beta", "persistence", "nu"]
    note = (
        "The volatility was estimated after the regimes, and is not part of the log likelihood. "
        "It enters forecasts, standardized residuals and simulations."
    )
    return [
        Block(TextTable(rows, "lrrrrr", header, widths=(25, 9, 9, 9, 12, 9)), 2),
        Block(note, 6),
    ]
