"""A test on one set of focal units: hold what the null leaves free, and redraw the rest."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qeetools.diagnostics.draw import sign_of_draw
from qeetools.errors import QEEError
from qeetools.estimation.additions.calibration import covariate_matrix
from qeetools.estimation.options import Where
from qeetools.estimation.run import Run
from qeetools.estimation.weights import covariates_of
from qeetools.extensions.randomization import statistics
from qeetools.extensions.randomization.focal import DISTANCES, Chooser, FocalSet, Null
from qeetools.progress import track

_CELLS = 1_000_000  # in one batch of assignments
_PROBES = 1000  # redraws that must all leave the focal units as they were, for a refusal


class NoRoomError(QEEError):
    """A set of focal units leaves nothing to test."""


class Question:
    """What the tests on all sets of focal units share."""

    def __init__(
        self,
        run: Run,
        null: Null,
        outcome: str,
        statistic: str | Callable[..., float],
        covariates: Sequence[str],
        where: Where | None,
    ) -> None:
        self.run = run
        self.null = null
        self.outcome = outcome
        self.statistic = statistic
        self.covariates = covariates
        self.outcomes = run.units.numeric(outcome, outcome=True)
        self.chances = run.setting.scheme.treatment_chances()
        arms = list(run.options.arms or ())
        #: Words for each treated arm, by its code.
        self.arms = {1: ""}
        if len(arms) > 2:
            self.arms = {code: f" in arm {arm}" for code, arm in enumerate(arms) if code}
        varying = (self.chances > 0) & ((self.chances < 1) | (len(arms) > 2))
        self.chooser = Chooser(null, run.setting, run.units.ids, _candidates(run, where), varying)


class Redraws:
    """The statistic on one set of focal units, as observed and in conditional redraws."""

    def __init__(self, question: Question, plan: FocalSet, rng: np.random.Generator) -> None:
        run = question.run
        self.plan = plan
        #: The focal units that have an outcome.
        self.used = plan.focal & ~np.isnan(question.outcomes)
        self._question = question
        self._rng = rng
        self._check_outcomes()
        if not self.used.any():
            raise _nothing_to_redraw(question.null)
        self._sampler = run.setting.scheme.given(run.treated, plan.held, run.saturation)
        if not self._changes_exposures():
            raise _nothing_to_redraw(question.null)
        self.statistic = self._statistic()
        #: One row, with a column for each part of the statistic.
        self.observed = self.statistic.compute(run.treated[None])

    def table(self, draws: int) -> np.ndarray:
        """The statistic in new redraws, one to a row."""
        return np.vstack([self.statistic.compute(rows) for rows in self._assignments(draws)])

    def _assignments(self, draws: int) -> Iterator[np.ndarray]:
        batch = max(1, _CELLS // len(self.used))
        for start in track(range(0, draws, batch), "Redrawing"):
            yield self._sampler(self._rng, min(batch, draws - start))

    def _statistic(self) -> statistics.Statistic:
        question = self._question
        outcomes = np.where(self.used, question.outcomes, np.nan)
        if callable(question.statistic):
            return statistics.users(question.statistic, outcomes)
        columns = covariates_of(question.run, question.covariates, question.outcome)
        return statistics.built_in(
            question.statistic,
            question.null,
            self.plan,
            question.chooser.rings,
            outcomes=outcomes,
            treated=question.run.treated,
            arms=question.arms,
            chances=question.chances,
            covariates=covariate_matrix(columns.values(), self.used) if columns else None,
        )

    def _check_outcomes(self) -> None:
        if self.plan.focal.any() and not self.used.any():
            raise NoRoomError(
                f"None of the {self.plan.focal.sum():,} focal units has a value of "
                f"{self._question.outcome!r}. If only some units were ever to be measured, name "
                "them with where=."
            )

    def _changes_exposures(self) -> bool:
        """Whether a redraw can change what any focal unit is exposed to."""
        question = self._question
        treated = question.run.treated
        near = [question.chooser.rings[far].rows(self.used) for far in question.null.watched]
        for size in (1, _PROBES):
            for rows in self._assignments(size):
                for arm in question.arms:
                    change = (rows == arm).astype(float) - (treated == arm)
                    if any((ring @ change.T).any() for ring in near):
                        return True
        return False


def _nothing_to_redraw(null: Null) -> NoRoomError:
    if not null.held:
        return NoRoomError(
            "Nothing is left to redraw: the design fixes every treatment that could reach these "
            "units. Check the design."
        )
    kept = " and ".join(DISTANCES[distance] for distance in null.held)
    return NoRoomError(
        f"Nothing is left to redraw: with the focal units' {kept} held fixed, the design "
        f"also fixes their number of {DISTANCES[null.watched[0]]}. That is so where ties stay "
        "inside clusters that were treated whole, where all of a block are tied, and in very small "
        "networks. This experiment cannot test that null."
    )


def _candidates(run: Run, where: Where | None) -> np.ndarray:
    chosen = run.mask(where)
    if chosen is None:
        return np.ones(len(run.treated), dtype=bool)
    if not chosen.any():
        raise QEEError("where= chooses nobody, so there is no outcome to test.")
    if sign := sign_of_draw(run.setting, run.treated, chosen):
        raise QEEError(
            f"{sign}, so it seems to depend on the draw, and the test would not be exact. Leave "
            "out where=, or choose by what was fixed before treatment. The tests of spillover "
            "allow for own treatment already."
        )
    return chosen
