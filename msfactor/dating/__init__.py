"""Dating recessions: one recipe, its replay in real time, and scores against a chronology."""

from msfactor.dating.cycle import business_cycle
from msfactor.dating.scores import Concordance, concordance, delays, turning_points
from msfactor.dating.vintages import Replay, replay
from msfactor.dating.windows import real_time

__all__ = [
    "Concordance",
    "Replay",
    "business_cycle",
    "concordance",
    "delays",
    "real_time",
    "replay",
    "turning_points",
]
