"""Dating regimes: scores against a reference chronology, and estimation in real time."""

from msfactor.dating.scores import Concordance, concordance, delays, turning_points
from msfactor.dating.windows import real_time

__all__ = ["Concordance", "concordance", "delays", "real_time", "turning_points"]
