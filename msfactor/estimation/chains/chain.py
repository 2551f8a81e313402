"""What the rest of the package asks of the hidden chain."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from msfactor.estimation.chains.markov import Posterior
from msfactor.estimation.parameters import Parameters, Structure, Update


class Chain(ABC):
    """How the transition probabilities follow from parameters. Some moves may be fixed.

    ``covariates`` are covariates x moves. Arrays of parameters may have an axis of starts in front.
    """

    field: ClassVar[str]  # of `Parameters`, which holds this chain's values
    varies: ClassVar[bool]  # over time; if not, the parameters are the probabilities themselves

    @abstractmethod
    def entries(self, spec: Structure) -> tuple[np.ndarray, ...]:
        """The index of the free values within the field: origins, targets and any further axis."""

    @abstractmethod
    def names(self, spec: Structure) -> list[str]:
        """Of the free values."""

    @abstractmethod
    def matrices(
        self, covariates: np.ndarray, spec: Structure, parameters: Parameters
    ) -> np.ndarray:
        """K x K x moves with rows "from", or K x K x 1 if they are constant."""

    @abstractmethod
    def expected_moves(self, posterior: Posterior) -> np.ndarray:
        """What the M-step needs of the E-step."""

    @abstractmethod
    def first_moves(self, probabilities: np.ndarray) -> np.ndarray:
        """The same for a guess at the K x T probabilities. No move starts as impossible."""

    @abstractmethod
    def starting_at(
        self, covariates: np.ndarray, spec: Structure, transition: np.ndarray
    ) -> Update:
        """The values that come nearest to a constant matrix."""

    @abstractmethod
    def m_step(
        self, covariates: np.ndarray, spec: Structure, moves: np.ndarray, previous: Parameters
    ) -> Update:
        """Values that fit the expected moves no worse than the previous ones."""

    @abstractmethod
    def gradient(
        self, covariates: np.ndarray, spec: Structure, parameters: Parameters, posterior: Posterior
    ) -> Update:
        """The derivatives of the log-likelihood, as if every entry of the field were free."""

    def penalty(self, spec: Structure, parameters: Parameters) -> np.ndarray | float:
        """Minus the log of any prior, which EM takes off the log-likelihood."""
        return 0.0

    @abstractmethod
    def directions(
        self, covariates: np.ndarray, spec: Structure, centre: Parameters
    ) -> Iterator[tuple[Any, np.ndarray]]:
        """A basis of small changes that stay valid: where in the field, and by how much."""

    @abstractmethod
    def row_slopes(self, point: np.ndarray, spec: Structure, transition: np.ndarray) -> np.ndarray:
        """Free values x K: how each moves its origin's row of the matrix at these covariates."""

    def typical_sizes(self, covariates: np.ndarray, spec: Structure) -> np.ndarray | float:
        """Of the free values, for the steps of numerical derivatives."""
        return 1.0

    def unidentified_origins(
        self, covariates: np.ndarray, spec: Structure, parameters: Parameters, posterior: Posterior
    ) -> np.ndarray:
        """The regimes whose moves have no finite estimates."""
        return np.empty(0, dtype=int)


def share_out(spec: Structure, odds: np.ndarray) -> np.ndarray:
    """Give what the fixed moves leave to the others, in proportion to K x K x periods odds."""
    if not spec.fixed:
        return odds / np.maximum(odds.sum(axis=-2, keepdims=True), 1e-300)
    fixed = spec.fixed_matrix[..., None]
    odds, left = odds * np.isnan(fixed), 1 - np.nansum(fixed, axis=1, keepdims=True)
    return np.nan_to_num(fixed) + left * odds / np.maximum(odds.sum(axis=-2, keepdims=True), 1e-300)
