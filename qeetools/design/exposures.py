"""Exposure mappings: from the treatments around a unit to its level (the paper's G)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from qeetools.design.arms import Arms, labels, positions
from qeetools.design.levels import Level, canonical, show_level
from qeetools.design.neighborhoods import Needs, Neighborhood, among, distinct, one_per_row
from qeetools.errors import QEEError, as_array, flag, whole

Classified = tuple[np.ndarray, list[Level]]  # a code for each row, and the level of each code


class Exposure(ABC):
    """An exposure mapping."""

    @property
    def detailed(self) -> bool:
        """Whether it matters which neighbours are treated, and not only how many."""
        return any(isinstance(part, Local) for part in self.parts)

    @property
    def fixed(self) -> bool:
        """Whether it is sure to give the same levels each time, as a user's function is not."""
        return not any(isinstance(part, Local | ByFunction) for part in self.parts)

    @property
    def parts(self) -> tuple["Exposure", ...]:
        """The single exposures of which it is made."""
        return (self,)

    def needs(self, arms: Arms) -> Needs:
        """What it reads of a neighbourhood."""
        return Needs()

    def among(self, arms: Arms) -> "Exposure":
        """The same exposure, ready to describe its levels in an experiment with these arms."""
        return self

    @abstractmethod
    def classify(self, hood: Neighborhood) -> Classified:
        """The level of each row."""

    def describe(self, level: Level) -> str:
        """A level in words."""
        return f"level {show_level(level)}"


@dataclass(frozen=True)
class Own(Exposure):
    """The unit's own treatment: level 1 or 0, or with `arms` the label of its arm."""

    def __call__(self, own: Any, count: Any, degree: Any) -> Level:
        return own

    def among(self, arms: Arms) -> Exposure:
        return self if arms is None else _OwnArm()

    def classify(self, hood: Neighborhood) -> Classified:
        return hood.code, list(labels(hood.arms))

    def describe(self, level: Level) -> str:
        return "treated" if level else "untreated"


class _OwnArm(Own):
    def describe(self, level: Level) -> str:
        return f"in arm {show_level(level)}"

    def __repr__(self) -> str:
        return "Own()"


@dataclass(frozen=True)
class Saturation(Exposure):
    """The saturation that the unit's cluster drew, in a `Clustered` design. It needs no network.

    It is the share that was aimed at, and not the share that happened to be treated. A unit that
    was not eligible has its cluster's too.

    Notes
    -----
    With ``Joint(Own(), Saturation())`` and saturations a and b, levels (1, a) and (0, a) give the
    direct effect of Hudgens and Halloran (2008), (0, a) and (0, b) their indirect effect, and
    (1, a) and (0, b) their total effect. ``Saturation()`` alone gives the overall effect. We
    weight units equally, where they weight clusters equally: for that, name the clusters with
    `equal_weights`.
    """

    def needs(self, arms: Arms) -> Needs:
        return Needs(saturation=True)

    def classify(self, hood: Neighborhood) -> Classified:
        return _factorized(hood.saturation)

    def describe(self, level: Level) -> str:
        return f"cluster at {100 * level:.3g}% saturation"


class _ByCount(Exposure):
    """A mapping of own treatment, the number of neighbours in some arms, and the degree."""

    @abstractmethod
    def __call__(self, own: Any, count: Any, degree: Any) -> Level: ...

    @abstractmethod
    def _inputs(self, hood: Neighborhood) -> tuple[np.ndarray, np.ndarray]:
        """Each row's `own` and `count`."""

    def cases(self, hood: Neighborhood) -> tuple[np.ndarray, list[tuple]]:
        """A code for each row, and each code's arguments: few, however many units there are."""
        own, count = self._inputs(hood)
        codes, first = distinct(hood.code, count, hood.degree)
        return codes, list(zip(own[first], count[first], hood.degree[first]))

    def levels(self, cases: Iterable[tuple]) -> list[Level]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return [canonical(self(*case)) for case in cases]

    def classify(self, hood: Neighborhood) -> Classified:
        codes, cases = self.cases(hood)
        return codes, self.levels(cases)


@dataclass(frozen=True, repr=False)
class _OfNeighbors(_ByCount):
    """A built-in exposure that counts the neighbours in `arm`."""

    arm: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.arm is None:
            return
        several = isinstance(self.arm, Iterable) and not isinstance(self.arm, str)
        named = tuple(map(canonical, self.arm if several else [self.arm]))
        if not named or not all(map(np.isscalar, named)):
            raise QEEError(f"arm={self.arm!r} must be the label of an arm, or a list of them.")
        object.__setattr__(self, "arm", named if len(named) > 1 else named[0])

    @property
    def _most(self) -> float:
        """The count past which the level stays the same."""
        return np.inf

    @property
    def _treated(self) -> str:
        if self.arm is None:
            return "treated"
        named = self.arm if isinstance(self.arm, tuple) else [self.arm]
        return f"in arm {' or '.join(map(show_level, named))}"

    def needs(self, arms: Arms) -> Needs:
        return Needs({positions(self.arm, arms): self._most})

    def _inputs(self, hood: Neighborhood) -> tuple[np.ndarray, np.ndarray]:
        return among(hood.code, positions(self.arm, hood.arms)), hood.count_in(self.arm)

    def __repr__(self) -> str:
        shown = fields(self)[1:] + fields(self)[: self.arm is not None]
        given = ", ".join(f"{option.name}={getattr(self, option.name)!r}" for option in shown)
        return f"{type(self).__name__}({given})"


@dataclass(frozen=True, repr=False)
class AnyNeighbor(_OfNeighbors):
    """Level 1 if at least one neighbour is treated, else 0.

    With `include_self=True` the unit's own treatment also gives level 1. In an experiment with
    `arms`, `arm` names the one that counts, or a list of them; by default any but the control.

    >>> AnyNeighbor()(own=1, count=0, degree=3), AnyNeighbor(include_self=True)(1, 0, 3)
    (0, 1)
    """

    include_self: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "include_self", flag("include_self", self.include_self))

    @property
    def _most(self) -> float:
        return 1

    def __call__(self, own: Any, count: Any, degree: Any) -> Level:
        return int(count > 0 or (self.include_self and own > 0))

    def classify(self, hood: Neighborhood) -> Classified:
        own, count = self._inputs(hood)
        return np.minimum(count + own * self.include_self, 1), [0, 1]

    def describe(self, level: Level) -> str:
        if self.include_self:
            return f"{'self or a' if level else 'neither self nor'} neighbour {self._treated}"
        return f"{'a' if level else 'no'} neighbour {self._treated}"


@dataclass(frozen=True, repr=False)
class NeighborCount(_OfNeighbors):
    """The number of treated neighbours. With a `cap`, that level means "this many or more".

    `arm` is as for `AnyNeighbor`.

    >>> NeighborCount(cap=2)(own=0, count=3, degree=5)
    2
    """

    cap: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cap is not None:
            object.__setattr__(self, "cap", whole("cap", self.cap, 1))

    @property
    def _most(self) -> float:
        return self.cap or np.inf

    def __call__(self, own: Any, count: Any, degree: Any) -> Level:
        return count if self.cap is None else min(count, self.cap)

    def describe(self, level: Level) -> str:
        if level == self.cap:
            return f"{level} or more neighbours {self._treated}"
        return f"{level} neighbour{'' if level == 1 else 's'} {self._treated}"


@dataclass(frozen=True, repr=False)
class NeighborShare(_OfNeighbors):
    """The treated share of the neighbours. A unit with no neighbours has no level.

    With `bins`, a list of edges, the share is rounded up to the next edge (or to 1), and that
    edge is the level. So `bins=[0, 0.5]` gives 0 for none, 0.5 for up to half, and 1 for more.
    `arm` is as for `AnyNeighbor`.

    >>> NeighborShare(bins=[0, 0.5])(own=0, count=1, degree=4)
    0.5
    """

    bins: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bins is None:
            return
        edges = as_array(self.bins)
        numbers = edges.ndim == 1 and edges.size and edges.dtype.kind in "iuf"
        if not (numbers and edges[0] >= 0 and edges[-1] <= 1 and (np.diff(edges) > 0).all()):
            raise QEEError(
                f"bins={self.bins!r} is not a rising list of edges between 0 and 1, "
                "such as [0, 0.5, 1]."
            )
        object.__setattr__(self, "bins", canonical(edges))

    def __call__(self, own: Any, count: Any, degree: Any) -> Level:
        if degree == 0:
            return None
        if self.bins is None:
            return count / degree
        return next((edge for edge in self.bins if count / degree <= edge + 1e-7), 1)

    def describe(self, level: Level) -> str:
        if self.bins is None or level == 0:
            return f"{level:.0%} of neighbours {self._treated}"
        below = [edge for edge in self.bins if edge < level]
        start = f"over {below[-1]:.0%} and " if below else ""
        return f"{start}up to {level:.0%} of neighbours {self._treated}"


@dataclass(frozen=True, repr=False)
class ByFunction(_ByCount):
    """A user's function of own treatment (with `arms`, its label), number treated and degree."""

    function: Callable[[Any, Any, Any], Level]

    def needs(self, arms: Arms) -> Needs:
        return Needs({positions(None, arms): np.inf})

    def _inputs(self, hood: Neighborhood) -> tuple[np.ndarray, np.ndarray]:
        return hood.own, hood.count

    def __hash__(self) -> int:
        return 0  # the function may have no hash of its own

    def __call__(self, own: Any, count: Any, degree: Any) -> Level:
        return self.function(own, count, degree)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", "function")


@dataclass(frozen=True, repr=False)
class Local(Exposure):
    """Any function of the closed neighbourhood's treatments, such as one with weighted ties.

    The function is given a `Neighborhood`, many rows at once, and returns a level for each row.
    Its propensities come from enumeration where that is small, and otherwise from `draws`
    simulated assignments, seeded with `seed`.

    >>> strong = Local(lambda hood: (hood.treated * hood.weights).sum(axis=1) >= 2)
    """

    function: Callable[[Neighborhood], Any]
    draws: int = 5000
    seed: int = 0

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise QEEError(f"Local needs a function of a Neighborhood, not {self.function!r}.")
        object.__setattr__(self, "draws", whole("draws", self.draws, 1))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0))

    def __hash__(self) -> int:
        return 0  # the function may have no hash of its own

    def __call__(self, hood: Neighborhood) -> Any:
        return self.function(hood)

    def classify(self, hood: Neighborhood) -> Classified:
        return _factorized(one_per_row(self(hood), hood, "exposure"))

    def __repr__(self) -> str:
        return f"Local({getattr(self.function, '__name__', 'function')})"


@dataclass(frozen=True, init=False, repr=False)
class Joint(Exposure):
    """Two or more exposures together. Levels are tuples, with an entry for each.

    With `Joint(Own(), AnyNeighbor())`, levels (1, 0) and (0, 0) give a direct effect, and
    (0, 1) and (0, 0) a spillover on the untreated.
    """

    a: Exposure
    b: Exposure
    more: tuple[Exposure, ...]

    def __init__(self, a: Any, b: Any = None, *more: Any) -> None:
        if b is None:
            raise QEEError(
                "Joint takes two or more exposures, each as an argument of its own and not in a "
                "list, as in Joint(Own(), AnyNeighbor())."
            )
        vars(self).update(a=as_exposure(a), b=as_exposure(b), more=tuple(map(as_exposure, more)))

    @property
    def entries(self) -> tuple[Exposure, ...]:
        """The exposures that were joined."""
        return self.a, self.b, *self.more

    @property
    def parts(self) -> tuple[Exposure, ...]:
        return tuple(part for entry in self.entries for part in entry.parts)

    def needs(self, arms: Arms) -> Needs:
        return reduce(or_, (entry.needs(arms) for entry in self.entries))

    def among(self, arms: Arms) -> Exposure:
        return Joint(*(entry.among(arms) for entry in self.entries))

    def classify(self, hood: Neighborhood) -> Classified:
        each = [entry.classify(hood) for entry in self.entries]
        codes, first = distinct(*(own for own, _ in each))
        return codes, [canonical([found[own[row]] for own, found in each]) for row in first]

    def describe(self, level: Level) -> str:
        return ", ".join(entry.describe(own) for entry, own in zip(self.entries, level))

    def __repr__(self) -> str:
        if self.more:
            return f"Joint{self.entries!r}"
        return f"Joint(a={self.a!r}, b={self.b!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Pinned(Exposure):
    """An exposure that is taken not to change, for the length of one simulation."""

    inner: Exposure

    @property
    def fixed(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[Exposure, ...]:
        return self.inner.parts

    def needs(self, arms: Arms) -> Needs:
        return self.inner.needs(arms)

    def among(self, arms: Arms) -> Exposure:
        return self if arms is None else Pinned(self.inner.among(arms))

    def classify(self, hood: Neighborhood) -> Classified:
        return self.inner.classify(hood)

    def describe(self, level: Level) -> str:
        return self.inner.describe(level)

    def __repr__(self) -> str:
        return repr(self.inner)


def _factorized(values: np.ndarray) -> Classified:
    codes, found = pd.factorize(values, use_na_sentinel=False)
    return codes, [canonical(level) for level in found]


def as_exposure(exposure: Any) -> Exposure:
    """Accept an exposure, or a user's function of (own treatment, number treated, degree)."""
    if isinstance(exposure, Exposure):
        return exposure
    if isinstance(exposure, type):
        raise QEEError(f"The exposure lacks its brackets: write {exposure.__name__}().")
    if callable(exposure):
        return ByFunction(exposure)
    raise QEEError(
        f"{exposure!r} is not an exposure. Pass Own(), AnyNeighbor(), NeighborCount(), "
        "NeighborShare(), Saturation(), Joint(a, b), Local(function), or a function of "
        "(own, count, degree)."
    )
