"""What a blocked design holds fixed, and so what a variance may leave out. This is ours.

A *cell* is a block's units of randomisation that drew the same arm or saturation. The design fixes
its size m, so a constant added to all its totals of scores, t, cannot move an estimate. The
variance is therefore Neyman's, within each cell:

    the sum over cells of m / (m - 1) * sum of (t - the cell's mean of t)^2.

For a mean with equal clusters this is the textbook blocked variance. A unit that is not analysed
was still in the draw, so it counts in its cell with a total of zero, as in a survey's domain. A
cell of one has no spread. Its whole block is then one group, whose total is squared as it stands,
as a matched pair's is.

Where ties join different units of randomisation, the centred scores go into the paper's variance
instead. That gains much for own treatment. For an exposure through the network it gains little,
since the design does not fix how many of a block are exposed, and it is not done.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qeetools.design.dependence import Dependence
from qeetools.design.exposures import Own, Saturation
from qeetools.design.groups import SMALL_BLOCK, sole_draws
from qeetools.design.schemes import NEVER
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.distribution import Distribution
from qeetools.estimation.truncation import quick_form
from qeetools.numerics.indices import bincount, sums
from qeetools.numerics.patterns import indicators, renumber

_MOST_HIDDEN = 1 / 3


@dataclass(frozen=True, eq=False)
class Cells:
    """The independent groups of a blocked design, with the cell of each."""

    groups: np.ndarray  # of each unit analysed; later codes are groups with nobody analysed
    cells: np.ndarray  # of each group, or -1 for a whole block
    blocks: int  # how many hold a unit analysed
    whole: int  # how many of those are one group
    ties: "Ties | None" = None  # where the groups are not independent

    @cached_property
    def member(self) -> sparse.csr_array:
        """Axes (group, cell). A whole block's row is empty."""
        inside = np.flatnonzero(self.cells >= 0)
        entries = np.ones(len(inside)), (inside, self.cells[inside])
        return sparse.csr_array(entries, shape=(len(self.cells), len(self.sizes)))

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each cell's m."""
        return bincount(self.cells + 1)[1:].astype(float)

    @cached_property
    def scale(self) -> np.ndarray:
        """For each group, the root of m / (m - 1), or 1 for a whole block."""
        return np.sqrt(1 + np.append(1 / (self.sizes - 1), 0)[self.cells])

    def centred(self, totals: np.ndarray) -> np.ndarray:
        """Each column of the groups' totals, less its mean in each cell."""
        means = sums(self.cells + 1, totals, len(self.sizes) + 1)
        means[0] = 0
        means[1:] /= self.sizes[:, None]
        return totals - means[self.cells + 1]

    def covariance(self, scores: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """The formula above, given the scores and their groups' totals, centred and scaled."""
        return totals.T @ totals if self.ties is None else self.ties.covariance(scores, totals)

    def variances(self, scores: np.ndarray) -> np.ndarray:
        """Its diagonal from the scores alone, with no allowance for covariates or ties."""
        totals = sums(self.groups, scores, len(self.cells))
        return self.scale**2 @ self.centred(totals) ** 2


@dataclass(frozen=True, eq=False)
class Ties:
    """The dependent pairs among those analysed, and one stand-in for each group with none."""

    dependence: Dependence
    groups: np.ndarray  # of each of these units
    analysed: np.ndarray  # which of them are no stand-in
    hidden: float  # the share of a cell's pairs, in different groups, that are dependent

    def covariance(self, scores: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """The paper's form for the scores, once they are shifted to have these groups' totals.

        Centring makes the products within a cell negative on average. Those of dependent pairs
        take the share `hidden` from the form, which is given back.
        """
        shifted = np.zeros((len(self.groups), scores.shape[1]))
        shifted[self.analysed] = scores
        shifts = (totals - indicators(self.groups).T @ shifted) / bincount(self.groups)[:, None]
        shifted += shifts[self.groups]
        return quick_form(shifted - shifted.mean(axis=0), self.dependence) / (1 - self.hidden)


def cells_of(analysis: Analysis) -> Cells | None:
    """The cells, if there are several blocks and each unit analysed is exposed to a single draw."""
    setting = analysis.setting
    mask = analysis.population.mask
    if _draws(analysis) is None:
        return None
    sources = setting.once("draws", mask, lambda: sole_draws(setting.network, setting.scheme, mask))
    return None if sources is None else _cells(analysis, sources)[0]


def tied_cells(analysis: Analysis) -> Cells | None:
    """The cells for own treatment on a network, if few of a cell depend on each other."""
    parts = analysis.population.exposure.parts
    if _draws(analysis) is None or not all(isinstance(part, Own | Saturation) for part in parts):
        return None
    mask = analysis.population.mask
    # The dependent pairs include all those in a small block, whose cells would cancel.
    small = 0 if analysis.setting.links is analysis.setting.scheme.clusters else SMALL_BLOCK
    cells, leaders = _cells(analysis, np.flatnonzero(mask), small)
    if not cells.sizes.size:
        return None
    groups = np.full(len(mask), -1)
    groups[leaders] = np.arange(len(leaders))
    groups[mask] = cells.groups
    present = groups >= 0
    groups = groups[present]
    dependence = analysis.setting.dependence(present)

    hidden = _hidden(dependence, groups, cells)
    if hidden > _MOST_HIDDEN:
        return None
    return replace(cells, ties=Ties(dependence, groups, mask[present], hidden))


def _hidden(dependence: Dependence, groups: np.ndarray, cells: Cells) -> float:
    """The share of the rest of its cell on which a unit depends, on average over the units.

    Pairs are counted among cells of about one size, lest those of a large cell drown the others.
    """
    cell = cells.cells[groups]
    octave = np.where(cell < 0, 0, np.log2(cells.sizes[cell]).astype(int))
    between_groups = dependence.crossing(groups)
    within_groups = np.sum(bincount(groups) ** 2)
    hidden = 0.0
    for size in np.unique(octave[cell >= 0]):
        codes = renumber(np.where(octave == size, cell, -1 - groups))[0]
        dependent = 2 * (between_groups - dependence.crossing(codes))
        pairs = np.sum(bincount(codes) ** 2) - within_groups
        hidden += np.mean(octave == size) * dependent / pairs
    return float(hidden)


def _draws(analysis: Analysis) -> np.ndarray | None:
    """What each unit's unit of randomisation drew, if that is known and there are blocks."""
    scheme = analysis.setting.scheme
    if scheme.blocks is None or scheme.blocks.max() < 1:
        return None
    by_arm = scheme.clusters is None or scheme.arms is not None
    return analysis.run.treated if by_arm else analysis.run.saturation


def _cells(analysis: Analysis, sources: np.ndarray, small: int = 0) -> tuple[Cells, np.ndarray]:
    """The cells, and a member of each group. Each unit analysed follows its source's draw.

    A block of no more than `small` units of randomisation is one group, whatever its cells.
    """
    scheme = analysis.setting.scheme
    draws = _draws(analysis)
    assert scheme.blocks is not None and draws is not None
    units = np.arange(len(draws)) if scheme.clusters is None else scheme.clusters
    touched = _among(scheme.blocks - NEVER, sources) & (scheme.blocks != NEVER)
    listed = np.concatenate([sources, np.flatnonzero(touched)])
    codes, first = renumber(units[listed])
    own = codes[: len(sources)]

    # From here on there is one entry for each unit of randomisation, those analysed coming first.
    members = listed[first]
    blocks = renumber(scheme.blocks[members])[0].astype(np.int64)
    options = renumber(draws[members])[0]
    cells = renumber(blocks * len(members) + options)[0]
    alone = bincount(cells)[cells] == 1
    # An arm that is not compared has no scores, so it does no harm to have one unit in it.
    compared = own[analysis.observed[analysis.population.mask] >= 0]
    whole = _among(blocks, alone & _among(options, compared))
    whole |= bincount(blocks)[blocks] <= small
    groups, leaders = renumber(np.where(whole, -1 - blocks, np.arange(len(members))))
    found = Cells(
        groups=groups[own].astype(np.intp),
        cells=_numbered(cells[leaders], ~(whole | alone)[leaders]),
        blocks=int(blocks.max()) + 1,
        whole=len(np.unique(blocks[whole])),
    )
    return found, members[leaders]


def _among(codes: np.ndarray, some: np.ndarray) -> np.ndarray:
    """Which entries share their code with one of `some` entries."""
    return bincount(codes[some], minlength=codes.max() + 1)[codes] > 0


def least_variance(law: Distribution, q: np.ndarray) -> np.ndarray:
    """A floor under the variance of the distribution function at its quantiles, within cells.

    Where a quantile falls between two blocks, no cell has outcomes on both sides of it, and the
    formula gives zero. Another draw could have moved an observation or two across. The floor is
    that of a Poisson count of two, or the variance that ignores the blocks if that is less.
    """
    size = law.effective_size
    return np.minimum(2 / size**2, q * (1 - q) / size)


def _numbered(cells: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Codes from 0 for the cells of the groups that are `inside` one, and -1 for the others."""
    kept = bincount(cells, inside) > 0
    return np.where(inside, kept.cumsum()[cells] - 1, -1)
