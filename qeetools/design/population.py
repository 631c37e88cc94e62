"""Who is analysed in a comparison of levels, and who is left out and why."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qeetools.design import levels as spelling
from qeetools.design.exposures import Exposure
from qeetools.design.levels import Level
from qeetools.design.propensities import Propensities
from qeetools.design.weighting import Weighting
from qeetools.errors import QEEError, is_number

Hint = Callable[[], str]  # words the levels that could be chosen
# Two of the reasons for being left out.
NOT_CHOSEN = "outside the chosen population"
UNMEASURED = "with no outcome"


@dataclass(frozen=True, eq=False)
class Population:
    """The units that can reach every level compared, among those asked for."""

    exposure: Exposure
    levels: tuple[Level, ...]
    chances: np.ndarray  # axes (level, unit), over all units
    mask: np.ndarray  # over all units
    unmeasured: np.ndarray  # over all units: left out only for lack of an outcome
    left_out: dict[str, int]
    trim: float
    draws: int | None  # behind simulated propensities
    weighting: Weighting = Weighting()

    @cached_property
    def target_weights(self) -> np.ndarray:
        """Over all units: how much each counts in the estimand. In the paper they are all 1."""
        return self.weighting.within(self.mask)

    @property
    def asked(self) -> np.ndarray:
        """Over all units: those analysed, and those who would be if they had an outcome."""
        return self.mask | self.unmeasured

    def with_the_unmeasured(self) -> "Population":
        """The population as it would be if no outcome were missing."""
        if not self.unmeasured.any():
            return self
        return replace(
            self,
            mask=self.asked,
            unmeasured=np.zeros_like(self.mask),
            left_out={why: n for why, n in self.left_out.items() if why != UNMEASURED},
        )

    @cached_property
    def propensities(self) -> tuple[np.ndarray, ...]:
        """For each level, those of the units analysed."""
        return tuple(chances[self.mask] for chances in self.chances)

    def base_weights(self, place: int, units: np.ndarray) -> np.ndarray:
        """The weight of these units, were they seen at the level with this place.

        It is 1 / pi in the paper, where every unit counts the same, and here the unit's target
        weight over pi. Every estimate, variance and check takes it from here.
        """
        return self.target_weights[units] / self.chances[place, units]

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the estimand that each unit analysed makes up. They sum to 1."""
        weights = self.target_weights[self.mask]
        return weights / weights.sum()

    @property
    def size(self) -> int:
        return len(self.propensities[0])

    @property
    def unable(self) -> int:
        """How many of those asked for cannot reach every level."""
        return self.left_out.get(_unable(len(self.levels)), 0)

    @property
    def labels(self) -> list[str]:
        return [self.exposure.describe(level) for level in self.levels]

    @property
    def simulation_error(self) -> float:
        """The largest relative Monte Carlo error among the simulated propensities."""
        rarest = min(chances.min() for chances in self.propensities)
        return float(np.sqrt((1 - rarest) / (rarest * (self.draws or np.inf))))


def select(
    table: Propensities,
    levels: Any,
    *,
    where: np.ndarray | None = None,
    measured: np.ndarray | None = None,
    trim: float = 0.0,
    pair: bool = True,
    hint: Hint | None = None,
) -> Population:
    """Choose the population for a `pair` of levels, or for any number of them."""
    hint = hint or (lambda: f"The levels are {listing(dict.fromkeys(table.levels))}.")
    ordered = hasattr(levels, "__len__") and not isinstance(levels, str | set | frozenset)
    if not ordered or len(levels) < 2 or (pair and len(levels) != 2):
        wanted = "a pair, such as (1, 0)" if pair else "a list of two or more, such as [0, 1, 2]"
        raise QEEError(f"levels={levels!r} is not {wanted}. {hint()}")
    found = tuple(resolve(table, level, hint) for level in levels)
    if len(set(found)) < len(found):
        twice = spelling.show_level(max(found, key=found.count))
        raise QEEError(f"Level {twice} is given twice. Give {'two ' * pair}different levels.")
    check_trim(trim)
    chances = np.array([table.of(level) for level in found])
    rarest = chances.min(axis=0)
    mask = np.ones(len(rarest), dtype=bool)
    left_out = {}
    for reason, kept in {
        NOT_CHOSEN: where,
        _unable(len(found)): rarest > 0,
        "trimmed for a low propensity": rarest >= trim * (1 - 1e-9),
        UNMEASURED: measured,
    }.items():
        dropped = np.zeros_like(mask) if kept is None else mask & ~kept
        if dropped.any():
            left_out[reason] = int(dropped.sum())
            mask &= ~dropped
    if not mask.any():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        raise QEEError(f"Nobody is left to analyse: {reasons}. {hint()}")
    return Population(
        exposure=table.exposure,
        levels=found,
        chances=chances,
        mask=mask,
        unmeasured=dropped,
        left_out=left_out,
        trim=trim,
        draws=table.draws,
    )


def _unable(levels: int) -> str:
    return f"unable to reach {'both' if levels == 2 else 'all the'} levels"


def check_trim(trim: Any) -> None:
    if not (is_number(trim) and 0 <= trim < 0.5):
        raise QEEError(f"trim={trim!r} must be a propensity of at least 0 and below 0.5.")


def resolve(table: Propensities, level: Level, hint: Hint) -> Level:
    """The attainable level that the user means."""
    found = spelling.find(level, table.levels)
    if found is None:
        raise QEEError(
            f"Nobody has level {level!r} of {table.exposure!r}, or can have it. {hint()}"
        )
    return found


def overlap(table: Propensities, seen: Callable[[Level], np.ndarray], among: Any) -> pd.DataFrame:
    """For each level: how many units have it, how many can reach it, and how readily."""
    rows = []
    for level in sorted(table.levels, key=spelling.order):
        everyone = table.of(level)
        able = among & (everyone > 0)
        chances = everyone[able]
        weights = 1 / everyone[able & seen(level)]
        if len(chances):
            rows.append(
                {
                    "level": level,
                    "meaning": table.exposure.describe(level),
                    "observed": int((among & seen(level)).sum()),
                    "can_reach": len(chances),
                    "expected": chances.sum(),
                    "min_propensity": chances.min(),
                    "median_propensity": np.median(chances),
                    "effective_size": expected_effective_size(chances),
                    "observed_effective_size": weights.sum() ** 2 / (weights @ weights or 1),
                }
            )
    if not rows:
        raise QEEError("No unit in the chosen population has any level of this exposure.")
    return pd.DataFrame(rows)


def expected_effective_size(chances: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The effective sample size that the design promises at a level: n^2 / sum(1 / propensity).

    With target weights w, it is sum(w)^2 / sum(w^2 / propensity).
    """
    weights = np.ones(len(chances)) if weights is None else weights
    with np.errstate(over="ignore"):
        return float(weights.sum() ** 2 / (weights**2 / chances).sum())


def listing(counts: dict[Level, Any], most: int = 30) -> str:
    """Levels in order, each with its number of units where there is one."""
    words = [
        spelling.show_level(level) + (f" ({counts[level]:,} units)" if counts[level] else "")
        for level in sorted(counts, key=spelling.order)
    ]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if words[most:] else "")
