"""What the user asked for, as frozen values that share nothing with the caller's own objects."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from qeetools.design.dependence import MAX_PAIRS
from qeetools.design.designs import Design
from qeetools.design.exposures import Exposure
from qeetools.design.levels import Level
from qeetools.errors import QEEError, choose, flag
from qeetools.estimation.variances import VARIANCES

Value = TypeVar("Value")
Columns = str | Sequence[str]  # one column's name, or several
Where: TypeAlias = str | Mapping[Hashable, Any] | Sequence[bool] | np.ndarray | pd.Series
Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False)
class Call:
    """A step that the user took, for a report to spell out. Nothing is computed from it."""

    start: str  # as in "comparison = experiment.compare"
    function: Callable | None  # whose defaults need not be spelled
    arguments: dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments of one call, copied as they come in."""

    start: ClassVar[str]

    def __post_init__(self) -> None:
        for option in fields(self):
            self._set(option.name, copied(getattr(self, option.name)))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def call(self) -> Call:
        return Call(self.start, type(self), dict(vars(self)))


@dataclass(frozen=True, eq=False, kw_only=True)
class ExperimentOptions(Options):
    """The arguments of `Experiment`."""

    start = "experiment = qee.Experiment"
    units: object
    network: object = None
    id: Columns | None = None
    treatment: str
    arms: Sequence[Hashable] | None = None
    design: Design
    directed: bool = False
    mutual: bool = False
    treated: object = None
    missing: object = ()
    tie_columns: Sequence[str] | None = None
    weight: str | bool | None = None
    max_pairs: float = MAX_PAIRS


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonOptions(Options):
    """The arguments of `Experiment.compare`."""

    start = "comparison = experiment.compare"
    pair: ClassVar[bool] = True  # whether there are exactly two levels
    outcome: str
    exposure: Exposure
    levels: Sequence[Level] = (1, 0)
    where: Where | None = None
    covariates: Sequence[str] = ()
    trim: float = 0.0
    groups: Columns | None = None
    limits: tuple[float | None, float | None] | None = None
    sampling_weights: str | None = None
    equal_weights: Columns | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.outcome, list | tuple | set):
            raise QEEError(
                f"A comparison has one outcome, and {self.outcome!r} lists several. Compare each, "
                "and set the effects side by side with qee.table({name: effect, ...})."
            )
        if not isinstance(self.sampling_weights, Hashable):
            raise QEEError(
                "sampling_weights= takes the name of one column. Add the weights to the table of "
                "units, and name that column."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectOptions(Options):
    """The arguments of an effect. `own` holds those of its attribute, such as q."""

    attribute: str
    own: Mapping[str, Any] = field(default_factory=dict)
    confidence: float = 0.95
    variance: str = "conservative"
    simultaneous: bool = False
    rng: Seed = None
    small_sample: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("simultaneous", flag("simultaneous", self.simultaneous))
        self._set("small_sample", flag("small_sample", self.small_sample))
        choose("variance", self.variance, VARIANCES)
        if not (isinstance(self.confidence, float | np.floating) and 0 < self.confidence < 1):
            raise QEEError(
                f"confidence={self.confidence!r} must lie between 0 and 1, such as 0.95."
            )

    @property
    def alpha(self) -> float:
        return 1 - float(self.confidence)

    def named(self) -> dict[str, Any]:
        """Every option by its name, as a copy that the user may keep."""
        shared = ("confidence", "variance", "simultaneous", "rng", "small_sample")
        return copied(dict(self.own)) | {name: getattr(self, name) for name in shared}

    def call(self) -> Call:
        """Spelled in full, so as to mean the same if a default changes."""
        arguments = {"attribute": self.attribute} | self.named()
        return Call("effect = comparison.effect", None, arguments)


def column_names(columns: Columns | None) -> list[str]:
    """The covariates' names, given one, several or none."""
    if columns is None:
        return []
    if isinstance(columns, str):
        return [columns]
    if isinstance(columns, pd.Series) or not hasattr(columns, "__iter__"):
        given = "A Series" if isinstance(columns, pd.Series) else repr(columns)
        raise QEEError(f"covariates= must be a column's name or a list of them. {given} is not.")
    return list(columns)


def copied(value: Value) -> Value:
    """A copy that later changes to the caller's lists, masks and dictionaries cannot reach.

    Tables, matrices and graphs are left as they are, since reading them makes the copy.
    """
    result: Any = value
    if value is None or type(value) in (str, bool, int, float):
        pass  # Most options are, and the tests below are slow.
    elif isinstance(value, Mapping):
        result = {key: copied(item) for key, item in value.items()}
    elif type(result) in (list, tuple):
        result = type(result)(map(copied, result))
    elif isinstance(value, set | pd.Series) or (isinstance(value, np.ndarray) and value.ndim == 1):
        result = value.copy()
    elif isinstance(value, Design) and is_dataclass(value):
        result = copy.copy(value)
        vars(result).update(copied(vars(value)))
    return result
