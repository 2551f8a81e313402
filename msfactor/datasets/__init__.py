"""Readers of panels in files, the NBER's recession dates and an outlier rule."""

from msfactor.datasets._bea import read_bea
from msfactor.datasets._fred import read_fredmd
from msfactor.datasets._french import read_french
from msfactor.datasets._long import panel_from_long
from msfactor.datasets._nber import nber_recessions
from msfactor.datasets._outliers import remove_outliers
from msfactor.datasets._panel import read_panel

__all__ = [
    "nber_recessions",
    "panel_from_long",
    "read_bea",
    "read_fredmd",
    "read_french",
    "read_panel",
    "remove_outliers",
]
