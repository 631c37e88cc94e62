"""Which groups an interval counts as independent. Outcomes play no part. This is ours."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from qeetools.design.dependence import Dependence
from qeetools.design.groups import SMALL_BLOCK, same_partition, with_singletons_joined
from qeetools.design.schemes import NEVER
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.small_samples.cells import Cells, cells_of, tied_cells
from qeetools.estimation.truncation import excess
from qeetools.numerics.communities import communities
from qeetools.numerics.indices import bincount

CLOSED = 0.75  # the share of its group that a unit depends on, where groups are like cliques
_ALIKE = 0.3  # the least share of pairs that must be alike, for cliques to be looked for
MANY = 500  # so many closed groups behave like independent units
UNITS = "units"  # the source of groups that are single units
_COMMUNITIES = "communities found in the network"

# The effective size from which a level's units need no correction. On a network the spectral
# correction leaves a margin, which covers the 6% that a t with 30 degrees of freedom would add.
_ENOUGH_APART = 102
_ENOUGH_TIED = 30

# Blocks are chosen for being alike within, a gain in width that the network cannot show.
_GAIN_OF_BLOCKS = 1.1


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the units analysed."""

    codes: np.ndarray
    source: str  # as in "40 ..."
    closed: bool  # whether nearly all of a group depend on each other
    drawn: bool = False  # whether the design assigned them
    filled: Dependence | None = None  # the dependent pairs, and every pair within a group
    note: str = ""
    cells: Cells | None = None  # where the groups are compared within their blocks

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def counted(self) -> str:
        """As in "40 clusters"."""
        return f"{self.count:,} {self.source}" if self.count > 1 else "a single group"

    @property
    def used(self) -> bool:
        """Whether they shape the variance itself, and not only its critical value."""
        return self.filled is not None or self.cells is not None


def closed_groups(analysis: Analysis) -> Groups | None:
    """The clusters, small blocks or cliques of which the population is made, if it is."""
    return analysis.setting.once("closed", analysis.population.mask, lambda: _closed(analysis))


def drawn_clusters(analysis: Analysis) -> Groups | None:
    """The design's own clusters, which can be had without the dependent pairs."""
    clusters = analysis.setting.scheme.clusters
    if clusters is None:
        return None
    return Groups(_within(analysis, clusters), "clusters", closed=True, drawn=True)


def single_units(analysis: Analysis) -> Groups | None:
    """Each unit as a cluster of one, unless every level has too many for that to matter."""
    tied = analysis.setting.network.has_ties
    enough = _ENOUGH_TIED if tied else _ENOUGH_APART
    if all(round(sample.distribution.effective_size) >= enough for sample in analysis.samples):
        return None
    return Groups(np.arange(analysis.population.size), UNITS, closed=False, drawn=not tied)


def blocked_groups(analysis: Analysis) -> Groups | None:
    """The units of randomisation in their cells, unless other groups are named or promise more."""
    if analysis.groups is not None and not names_the_design(analysis):
        return None
    cells = cells_of(analysis)
    if cells is None and _nothing_coarser(analysis):
        cells = tied_cells(analysis)
    if cells is None or len(cells.scale) == 1:  # A single group has no variance.
        return None
    if not cells.sizes.size:  # Every block is one group, which needs no centring.
        filled = analysis.dependence.filled(cells.groups)
        return Groups(cells.groups, "blocks", closed=True, drawn=True, filled=filled)
    clustered = analysis.setting.scheme.clusters is not None
    source = "clusters" if clustered else UNITS
    if cells.whole:
        source = f"{source} or small blocks"
    return Groups(cells.groups, source, closed=clustered, drawn=True, cells=cells)


def _nothing_coarser(analysis: Analysis) -> bool:
    """Whether the network offers no better groups than those that were drawn."""
    found = filled_groups(replace(analysis, groups=None))
    return found is None or found.drawn


def names_the_design(analysis: Analysis) -> bool:
    """Whether `groups=` names the design's own blocks or clusters."""
    return analysis.groups is not None and bool(
        _in_the_design(analysis, _within(analysis, analysis.groups[1]))
    )


def filled_groups(analysis: Analysis) -> Groups | None:
    """The groups of the grouped variance, or None where the paper's is expected to be narrower."""
    mask = analysis.population.mask
    if analysis.groups is None:
        return analysis.setting.once("filled", mask, lambda: _narrowest(analysis))
    name, codes = analysis.groups
    task = name, codes.tobytes()
    return analysis.setting.once(task, mask, lambda: _asked(analysis, name, codes))


def why_lumpy(analysis: Analysis) -> str | None:
    """Say so if the population is a modest number of clusters, or of groups like cliques.

    Such a population's distribution is lumpy on the scale of a standard error, which no kernel
    can see, and the spectral correction leaves little margin to absorb that.
    """
    return analysis.setting.once("lumpy", analysis.population.mask, lambda: _lumpy(analysis))


def _lumpy(analysis: Analysis) -> str | None:
    reach = analysis.dependence.degrees + 1
    if reach.mean() < 3 or len(reach) / reach.mean() >= MANY:
        return None
    clusters = drawn_clusters(analysis)
    if clusters is not None and clusters.count < MANY:
        return f"the outcomes come in {clusters.counted}, too lumpy for a density"
    pieces = analysis.dependence.pieces
    fill = np.mean(reach / bincount(pieces)[pieces])
    in_blocks = clusters is None and analysis.setting.links is not None
    if fill < CLOSED or (in_blocks and reach.max() <= SMALL_BLOCK):
        return None
    separate = Groups(pieces, "separate groups", closed=True)
    return f"the outcomes come in {separate.counted}, too lumpy for a density"


def _closed(analysis: Analysis) -> Groups | None:
    dependence = analysis.dependence
    links = analysis.setting.links
    if not dependence.degrees.any():
        return None
    if _like_cliques(dependence, dependence.pieces):
        source = _in_the_design(analysis, dependence.pieces) or "separate groups"
        return Groups(dependence.pieces, source, closed=True, drawn=links is not None)
    if links is not None:
        codes, source = _joined(analysis, links)
        return Groups(codes, source, closed=True, drawn=True)
    # Cliques with a few ties between them, unless there are too many for it to matter.
    few = len(dependence.degrees) / (dependence.degrees + 1).mean() < MANY
    # In groups like cliques, most pairs share CLOSED ** 2 of their dependants. If far fewer do,
    # the search for such groups can be spared.
    if few and dependence.share_alike(CLOSED**2) >= _ALIKE:
        codes = _communities(analysis)
        if _like_cliques(dependence, codes):
            return Groups(codes, _COMMUNITIES, closed=True)
    return None


def _narrowest(analysis: Analysis) -> Groups | None:
    """Of the closed groups, the blocks and the communities, those that promise least width."""
    dependence = analysis.dependence
    blocks = analysis.setting.scheme.blocks
    closed = closed_groups(analysis)
    widths: dict[Groups | None, float] = {}
    if closed is not None:
        groups = _filled(analysis, closed.codes, closed.source, closed.drawn)
        if not dependence.crossing(closed.codes):
            return groups
        in_blocks = analysis.setting.links is not analysis.setting.scheme.clusters
        widths[groups] = _width(groups) / (_GAIN_OF_BLOCKS if in_blocks else 1)
    if blocks is not None and blocks.max() > 0:
        groups = _filled(analysis, *_joined(analysis, blocks))
        widths[groups] = _width(groups) / _GAIN_OF_BLOCKS
    if analysis.setting.network.has_ties:
        groups = _filled(analysis, _communities(analysis), _COMMUNITIES)
        widths[groups] = _width(groups)
    papers = 0.98 * _papers_width(analysis) if dependence.degrees.any() else 1
    return min([None, *widths], key=lambda groups: widths.get(groups, papers))


def _asked(analysis: Analysis, name: str, codes: np.ndarray) -> Groups:
    groups = _filled(analysis, _within(analysis, codes), f"groups ('{name}')")
    if groups.count == 1:
        return groups
    ratio = _width(groups) / _papers_width(analysis)
    if ratio <= 1.1:
        return groups
    how_much = f"{ratio:.2f} times as wide as" if ratio < 100 else "far wider than"
    note = (
        f"Judged without the outcomes, these groups make the intervals {how_much} the conservative "
        "ones: they are few, or much dependence crosses them. Leave out groups= to have them found."
    )
    return replace(groups, note=note)


def _filled(analysis: Analysis, codes: np.ndarray, source: str, drawn: bool = False) -> Groups:
    closed = drawn or _like_cliques(analysis.dependence, codes)
    return Groups(codes, source, closed, drawn, analysis.dependence.filled(codes))


def _width(groups: Groups) -> float:
    """The interval's width over the ideal, were the scores independent and alike."""
    assert groups.filled is not None
    return _widened(groups.filled, _price(groups.codes))


def _papers_width(analysis: Analysis) -> float:
    closed = closed_groups(analysis)
    return _widened(analysis.dependence, 1 if closed is None else _price(closed.codes))


def _widened(dependence: Dependence, price: float) -> float:
    """A single group has no variance at all, which must not pass for a narrow interval."""
    return price if np.isinf(price) else price * float(np.sqrt(excess(dependence)))


def _price(codes: np.ndarray) -> float:
    """How much wider few groups make a 95% interval: t / z * sqrt(m / (m - 1)), for m of them."""
    shares = bincount(codes) / len(codes)
    count = 1 / (shares @ shares)
    if count < 2:
        return np.inf
    return float(special.stdtrit(count - 1, 0.975) / 1.96 * np.sqrt(count / (count - 1)))


def _like_cliques(dependence: Dependence, codes: np.ndarray) -> bool:
    """Whether the dependent pairs are, by and large, the pairs within these groups."""
    dependent = (dependence.degrees + 1).sum()
    within = (bincount(codes) ** 2).sum()
    least = CLOSED * max(dependent, within)
    if min(dependent, within) < least:
        return False
    return bool(dependent - 2 * dependence.crossing(codes) >= least)


def _communities(analysis: Analysis) -> np.ndarray:
    setting = analysis.setting
    mask = analysis.population.mask

    def find() -> np.ndarray:
        ids = analysis.ids.to_flat_index()
        order = (ids if pd.api.types.is_numeric_dtype(ids) else ids.map(str)).argsort().argsort()
        start = np.arange(len(mask)) if setting.links is None else setting.links
        ties = setting.network.ones
        if setting.network.directed:
            ties = ties.maximum(ties.T)
        return _within(analysis, communities(ties, start, mask, order))

    return setting.once("communities", mask, find)


def _within(analysis: Analysis, codes: np.ndarray) -> np.ndarray:
    """Codes from 0 among the units analysed, given codes over all units."""
    return np.unique(codes[analysis.population.mask], return_inverse=True)[1]


def _joined(analysis: Analysis, codes: np.ndarray) -> tuple[np.ndarray, str]:
    """The design's groups, once stray units have joined their neighbours', and their name."""
    joined = _within(analysis, with_singletons_joined(analysis.setting.network, codes))
    scheme = analysis.setting.scheme
    kind = "clusters" if codes is scheme.clusters else "blocks"
    labels = scheme.clusters if codes is scheme.clusters else scheme.blocks
    assert labels is not None
    present = np.setdiff1d(labels[analysis.population.mask], NEVER)
    if len(present) == joined.max() + 1:
        return joined, kind
    return joined, f"groups made from the {kind}"


def _in_the_design(analysis: Analysis, codes: np.ndarray) -> str:
    """The design's word for these groups of the units analysed, if they are its own."""
    scheme = analysis.setting.scheme
    for word, labels in {"clusters": scheme.clusters, "blocks": scheme.blocks}.items():
        if labels is not None and same_partition(codes, labels[analysis.population.mask]):
            return word
    return ""
