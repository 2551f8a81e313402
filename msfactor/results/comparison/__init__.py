"""What changed between two regimes: the estimates, their tests, and how they are shown."""

from msfactor.results.comparison.comparing import compare
from msfactor.results.comparison.regime_comparison import RegimeComparison

__all__ = ["RegimeComparison", "compare"]
