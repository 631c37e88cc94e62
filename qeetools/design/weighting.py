"""How much each unit counts in the estimand. This is ours; in the paper all count the same.

With a target weight w for each unit, the estimand at a level is the mixture

    F(y) = sum of w * F_i(y), over the sum of w,

where F_i is the law of unit i's outcome at that level. A unit seen there is weighted by w / pi.
"""

from dataclasses import dataclass

import numpy as np

from qeetools.numerics.indices import bincount


@dataclass(frozen=True, eq=False)
class Weighting:
    """The rule that gives any population its target weights. Arrays cover all units."""

    sampling: np.ndarray | None = None  # how many each unit stands for; NaN where unknown
    groups: np.ndarray | None = None  # codes of the groups that count the same; -1 where unknown
    #: What is wrong with the weight of a unit that has no outcome. Only bounds need that weight.
    gap: str = ""

    def within(self, mask: np.ndarray) -> np.ndarray:
        """Each unit's weight, the largest being 1, where `mask` is the population.

        A group's units share its one part, in proportion to any sampling weights. So the weights
        depend on who is in the population. A unit outside it, or whose weight is unknown, gets the
        average.
        """
        weights = np.ones(len(mask)) if self.sampling is None else self.sampling.copy()
        if self.sampling is None and self.groups is None:
            return weights
        known = mask & ~np.isnan(weights)
        if self.groups is not None:
            known &= self.groups >= 0
        weights[known] /= weights[known].max()
        if self.groups is not None:
            codes = self.groups[known].astype(np.intp)
            weights[known] /= bincount(codes, weights[known])[codes]
            weights[known] /= weights[known].max()
        weights[~known] = weights[known].mean()
        return weights
