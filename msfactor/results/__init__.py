"""One results class, the functions behind its methods, and the objects that they return."""

from msfactor.results.results import MarkovSwitchingFactorResults, publication_table

__all__ = ["MarkovSwitchingFactorResults", "publication_table"]
