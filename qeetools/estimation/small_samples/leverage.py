"""What few groups cost: leverage and degrees of freedom by group, not by row. This is ours.

A variance sums the squares of the groups' totals of weighted residuals. Fitted residuals are too
small, and a sum of few squares is noisy. Following Bell and McCaffrey (2002) and Pustejovsky and
Tipton (2018), both are worked out under a working model of the errors, which needs no outcomes.
With S the covariance of the totals under that model,

    shortfall = the estimate's variance / trace(S),    df = trace(S)^2 / trace(S^2).

We take the worse of two models: independent errors, and one error shared by a group's units at a
level. The second matters where groups differ in size (Imbens and Kolesár 2016).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qeetools.errors import QEEError
from qeetools.estimation.analysis import Sample
from qeetools.estimation.intervals import NORMAL, Reference
from qeetools.estimation.small_samples.cells import Cells
from qeetools.estimation.small_samples.grouping import UNITS, Groups
from qeetools.numerics.indices import bincount, sums

FLAT = 1e-9  # a variance that counts as none, where the population's is 1
_MATERIAL = 1.05  # a shortfall in the variance that is worth a correction
_SLIGHT = 0.95  # what covariates may leave of single units' variance, and be corrected row by row


class AbsorbedError(QEEError):
    """The covariates tell the groups apart, which leaves their totals nothing to vary in."""


@dataclass(frozen=True, eq=False)
class _Totals:
    """S, as diag(own) plus the sum of left @ right.T over some pairs of thin or sparse factors."""

    truth: float  # the estimate's variance, under the same working model
    own: np.ndarray
    factors: list[tuple[Any, Any]]

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.own + sum((left * right).sum(axis=1) for left, right in self.factors)

    def scaled(self, scale: np.ndarray) -> "_Totals":
        """S, once each total is multiplied by its `scale`."""

        def by_row(factor: Any) -> Any:
            if isinstance(factor, np.ndarray):
                return scale[:, None] * factor
            return sparse.diags_array(scale) @ factor

        factors = [(by_row(left), by_row(right)) for left, right in self.factors]
        return _Totals(self.truth, self.own * scale**2, factors)

    def centred(self, cells: Cells) -> "_Totals":
        """S, once each total has lost its cell's mean."""
        factors = [(cells.centred(left), cells.centred(right)) for left, right in self.factors]
        averaging = cells.member @ sparse.diags_array(1 / cells.sizes)
        shared = sparse.diags_array(self.own) @ averaging
        variances = sparse.diags_array(averaging.T**2 @ self.own)  # of the cells' means
        rest = cells.member @ variances / 2 - shared
        return _Totals(self.truth, self.own, [*factors, (cells.member, rest), (rest, cells.member)])

    def inner(self, other: "_Totals") -> float:
        """The trace of the product of two such matrices."""
        trace = self.own @ other.diagonal + (self.diagonal - self.own) @ other.own
        for left, right in self.factors:
            for other_left, other_right in other.factors:
                trace += ((left.T @ other_left) * (right.T @ other_right)).sum()
        return float(trace)


class Leverage:
    """One sample, seen group by group."""

    def __init__(self, sample: Sample, groups: Groups) -> None:
        self._sample = sample
        self._groups = groups
        self._codes = groups.codes[sample.rows]
        size = len(self._codes)
        cells = groups.cells
        self._scale = np.ones(groups.count) if cells is None else cells.scale
        self._base = sample.base_weights / sample.base_weights.sum()
        self._basis = np.ones((size, 1))  # of the regression, orthonormal under `_base`
        #: Whether the covariates needed more than the row-by-row correction.
        self.corrected = False
        models = self._models()
        if sample.calibration is not None:
            covariates = sample.calibration.covariates + sample.calibration.imbalance
            models = self._allow_for(covariates, models)
        #: S under each working model.
        self.models = [model.scaled(self._scale) for model in models]

    def residuals(self, influence: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """What the covariates leave of each column, and the variance that imbalance adds."""
        if not self.corrected:
            return self._sample.residuals(influence), 0.0
        fitted = self._basis.T @ (self._base[:, None] * influence)
        residuals = influence - self._basis @ fitted
        if self._groups.cells is None:  # In cells, `totals` scales them after their centring.
            residuals *= self._scale[self._codes, None]
        # Few groups cannot always be weighted to the population's means. The slopes say what the
        # gap does to the estimate. Where the level has no such groups, as for a district that it
        # lacks, we take the unknown slope to be of the size of those that are known.
        slopes = self._directions @ fitted[1:]
        shift = self._gap @ slopes
        typical = slopes.T @ slopes / max(len(fitted) - 1, 1)
        return residuals, np.outer(shift, shift) + self._unseen * typical

    def totals(self, scores: np.ndarray, cells: Cells) -> np.ndarray:
        """The groups' totals of this sample's scores, centred in their cells and scaled."""
        return cells.centred(self._by_group(scores)) * self._scale[:, None]

    def _by_group(self, columns: np.ndarray) -> np.ndarray:
        return sums(self._codes, columns, len(self._scale))

    def _allow_for(self, covariates: np.ndarray, plain: list[_Totals]) -> list[_Totals]:
        """Add the covariates to the regression, and scale each total for what they take from it."""
        # The design's weights fit the regression: calibrated ones can sit on a handful of groups.
        centred = covariates - self._base @ covariates
        values, vectors = np.linalg.eigh(centred.T @ (self._base[:, None] * centred))
        seen = values > FLAT
        self._directions = vectors[:, seen] / np.sqrt(values[seen])
        self._basis = np.column_stack([self._basis, centred @ self._directions])
        adjusted = self._models()
        kept = min(
            after.diagonal.sum() / max(before.diagonal.sum(), 1e-300)
            for after, before in zip(adjusted, plain)
        )
        present = len(np.unique(self._codes))
        needless = self._rows_suffice(kept, int(seen.sum())) or (present == 1 and seen.all())
        if needless and self._groups.cells is None:
            return plain

        self._gap = self._sample.distribution.weights @ covariates
        self._unseen = float(np.sum((self._gap @ vectors[:, ~seen]) ** 2))
        if kept * (present - 1) < 0.75 or self._unseen > 1:
            raise AbsorbedError(
                f"The covariates tell apart the {present:,} {self._groups.source} seen at level "
                f"{self._sample.name}, so they absorb the very differences from which the variance "
                "is estimated, and any interval would be far too narrow. Leave out the column that "
                "names the cluster, block or group, which the variance allows for already, and use "
                "fewer covariates that are the same for a whole group."
            )
        # A group that is fitted exactly says nothing, and the critical value makes up for it.
        shares = np.min([self._share(*pair) for pair in zip(adjusted, plain)], axis=0)
        self._scale = self._scale / np.sqrt(np.clip(shares, 0.1, 1))
        self.corrected = True
        return adjusted

    def _rows_suffice(self, kept: float, columns: int) -> bool:
        """Whether the row-by-row correction restores what the covariates take from the totals."""
        restored = 1 - columns / len(self._codes)
        if self._groups.source == UNITS:  # It does, but it charges no degrees of freedom.
            restored = max(restored, _SLIGHT)
        return kept * _MATERIAL > restored

    def _share(self, adjusted: _Totals, plain: _Totals) -> np.ndarray:
        """How much of each total's variance is left, apart from what its cell's mean takes."""
        whole = plain.own if self._groups.cells is None else plain.diagonal
        some = (plain.own > 0) & (whole > FLAT * plain.own)
        return np.divide(adjusted.diagonal, whole, out=np.ones_like(whole), where=some)

    def _models(self) -> list[_Totals]:
        """S under each working model, for the residuals of the regression as it stands."""
        count = len(self._scale)
        weights = self._sample.distribution.weights
        fitting = self._base[:, None] * self._basis  # from errors to coefficients
        loads = self._by_group(weights[:, None] * self._basis)  # from coefficients to totals

        def model(own: np.ndarray, shared: np.ndarray, errors: np.ndarray) -> _Totals:
            """Totals have variances `own`, and covariances `shared` with the coefficients."""
            rest = loads @ (errors.T @ errors) / 2 - shared
            factors = np.hstack([loads, rest]), np.hstack([rest, loads])
            totals = _Totals(own.sum(), own, [factors])
            return totals if self._groups.cells is None else totals.centred(self._groups.cells)

        squares = bincount(self._codes, weights**2, count)
        models = [model(squares, self._by_group(weights[:, None] * fitting), fitting)]
        if self._groups.closed:
            whole = bincount(self._codes, weights, count)
            summed = self._by_group(fitting)
            models.append(model(whole**2, whole[:, None] * summed, summed))
        return models


def reference(levels: Sequence[Leverage], *, needed_below: float = np.inf) -> Reference:
    """Satterthwaite's degrees of freedom for a contrast, and the shortfall in its variance.

    With `needed_below` degrees of freedom or more the normal quantile covers, and is kept.
    """
    df = []
    shortfall = 1.0
    for totals in zip(*(level.models for level in levels)):
        expected = sum(each.diagonal.sum() for each in totals)
        truth = sum(each.truth for each in totals)
        if expected <= 1e-9 * truth:
            return NORMAL  # the variance is zero, and is reported as such
        df.append(expected**2 / sum(a.inner(b) for a in totals for b in totals))
        shortfall = max(shortfall, truth / expected)
    # The second model is an extreme, so it takes twice the evidence to decide alone.
    ample = min(df[0], 2 * df[-1]) >= needed_below and shortfall < _MATERIAL
    if ample and not any(level.corrected for level in levels):
        return NORMAL
    return Reference(min(df), shortfall)
