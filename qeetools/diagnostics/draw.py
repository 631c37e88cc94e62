"""Signs that the draw, or the population chosen, is not what the design says."""

from itertools import islice

import numpy as np
from scipy import special

from qeetools.design.designs import Custom
from qeetools.design.setting import Setting
from qeetools.estimation.analysis import Analysis
from qeetools.findings import Finding, found
from qeetools.numerics.indices import bincount

_DRAWS = 200
_MAX_Z = 4.0  # passed by chance once in 16,000


def sign_of_draw(setting: Setting, treated: np.ndarray, chosen: np.ndarray) -> str:
    """What shows that a population was picked by the draw, if anything does."""
    assigned, chances = treated != 0, setting.scheme.treatment_chances()
    own, others = assigned[chosen], np.where(assigned, 1 - chances, chances)[chosen]
    if np.ptp(own.astype(int)) == 0 and others.sum() > 10 and not treated[chosen].std():
        return f"Everyone in the chosen population is {'treated' if own[0] else 'untreated'}"
    if _follows_draw(setting, assigned - chances, chosen, (chances > 0) & (chances < 1)):
        return "The chosen population was treated too unlike the other units for chance"
    return ""


def of_draw(analysis: Analysis) -> list[Finding]:
    """The population, any subgroups and any simulated draws, against the design."""
    findings = _of_chosen(analysis) + _of_subgroups(analysis)
    draws = analysis.table.draws
    if draws:
        findings += _of_simulated(analysis, draws)
        setting = analysis.run.setting
        if setting.scheme.clusters is None and isinstance(analysis.run.options.design, Custom):
            findings += _of_undeclared(setting, draws)
    return findings


def _of_chosen(analysis: Analysis) -> list[Finding]:
    """A population that was picked by the draw, or by something that the draw moved."""
    run = analysis.run
    chosen = analysis.chosen
    sign = "" if chosen is None else sign_of_draw(run.setting, run.treated, chosen)
    if not sign:
        return []
    fact = (
        f"{sign}, so it seems to depend on the draw. The propensities do not allow for that, and "
        "the effect can be biased."
    )
    way_out = (
        "Leave out where=, and join own treatment or the cluster's saturation to the exposure "
        "instead."
    )
    return [found("chosen-by-the-draw", fact, way_out)]


def _of_subgroups(analysis: Analysis) -> list[Finding]:
    """Subgroups that have no effect, and the first that seems to depend on the draw."""
    subgroups = analysis.subgroups
    if subgroups is None:
        return []
    findings = []
    reasons = [subgroups.absent[group] for group in subgroups.sizes if subgroups.absent[group]]
    if reasons:
        findings.append(found("empty-group", f"Some rows are left empty: {'; '.join(reasons)}."))
    for group, members in subgroups.members.items():
        if sign_of_draw(analysis.setting, analysis.run.treated, members):
            fact = (
                f"Who is in group {group} seems to depend on the draw, which would bias its effect."
            )
            return [*findings, found("chosen-by-the-draw", fact)]
    return findings


def _follows_draw(
    setting: Setting, surprise: np.ndarray, chosen: np.ndarray, free: np.ndarray
) -> bool:
    """Whether a unit of randomisation's draw goes with the share of it that was chosen."""
    if not free.any() or np.ptp(chosen[free].astype(int)) == 0:
        return False
    clusters = setting.scheme.clusters
    codes = (
        np.arange(free.sum())
        if clusters is None
        else np.unique(clusters[free], return_inverse=True)[1]
    )

    def average(values: np.ndarray) -> np.ndarray:
        return bincount(codes, values[free]) / bincount(codes)

    share, signs = average(chosen), [average(surprise)]
    if clusters is not None:
        # The middle one of three saturations shows only in being too near the expected share.
        def spread() -> np.ndarray:
            draws = (average(draw != 0) for draw in setting.scheme.sample(_DRAWS, 0))
            return np.var(list(draws), axis=0)

        signs.append(signs[0] ** 2 - setting.once("spread", free, spread))
    for sign in signs:
        terms = (share - share.mean()) * sign
        if abs(terms.sum()) > _MAX_Z * np.linalg.norm(terms) + 1e-9:
            return True
    # Few clusters cannot reach that score. There, chosen ones that lie side by side must do.
    if clusters is None or not np.isin(share, (0, 1)).all() or len(np.unique(signs[0])) < 2:
        return False
    inside, outside = signs[0][share == 1], signs[0][share == 0]
    apart = not ((outside > inside.min() - 1e-9) & (outside < inside.max() + 1e-9)).any()
    return bool(apart and (len(outside) + 1) / special.comb(len(share), len(inside)) < 0.01)


def of_blocks(analysis: Analysis) -> list[Finding]:
    """Notice blocks whose averages are more alike than chance, as in teams picked to be even.

    The paper's variance ignores the blocks, which is safe when they differ. When they do not, and
    no ties give it a margin, it falls short by up to one part in the size of a block.
    """
    setting = analysis.setting
    blocks = setting.scheme.blocks
    if blocks is None or setting.links is not None or setting.network.counts["ties"]:
        return []
    rows = np.concatenate([sample.rows for sample in analysis.samples])
    laws = [sample.distribution for sample in analysis.samples]
    errors = np.concatenate([law.values - law.mean() for law in laws])
    codes = np.unique(blocks[analysis.population.mask][rows], return_inverse=True)[1]
    sizes = bincount(codes)
    total, between = errors @ errors, np.sum(bincount(codes, errors) ** 2 / sizes)
    across, within = len(sizes) - 1, len(rows) - len(sizes)
    if min(across, within) < 1 or total == 0:
        return []
    shortfall = (1 - between / total) * (across + within) / within
    if shortfall <= 1.08 or special.betainc(across / 2, within / 2, between / total) >= 1e-4:
        return []
    fact = (
        "The blocks' average outcomes are more alike than chance would make them, so a variance "
        f"that ignores the blocks should be about {shortfall - 1:.0%} larger."
    )
    return [found("even-blocks", fact)]


def _of_undeclared(setting: Setting, draws: int) -> list[Finding]:
    """Notice a custom design whose draws move units together, or in opposition."""

    def count() -> int:
        rows = np.array([draw != 0 for draw in islice(setting.scheme.sample(draws, 0), _DRAWS)])
        differs = (rows != rows[0]).T
        # Units that seldom change would match by chance.
        lively = np.minimum(differs.sum(axis=1), (~differs).sum(axis=1)) >= 15
        repeats = np.unique(np.packbits(differs[lively], axis=1), axis=0, return_counts=True)[1]
        return int(repeats[repeats > 1].sum())

    everyone = np.ones(len(setting.network.degrees), dtype=bool)
    tied = setting.once("undeclared", everyone, count)
    if tied <= 0.1 * len(everyone):
        return []
    fact = (
        f"In the design's draws, {tied:,} units are always assigned with, or always against, "
        "another unit. The variance takes them to be independent, and can be far too small."
    )
    return [
        found("custom-draws", fact, "Name their clusters or pairs with Custom(..., clusters=).")
    ]


def _of_simulated(analysis: Analysis, draws: int) -> list[Finding]:
    """Draws that are not of the design that was used, or not in the table's order."""
    chances = analysis.table.of_each(analysis.realised.codes, analysis.realised.found)
    unmet = int((chances == 0).sum())
    known = int((chances >= 0).sum())
    # By chance, a unit has a level that no draw gave it at most once in `draws` for each level.
    if unmet <= 10 + 5 * known * len(analysis.table.levels) / draws:
        return []
    fact = f"{unmet:,} units have a level that none of the {draws:,} draws gave them."
    way_out = "Check that the draws follow the design that was used, and the order of the table."
    return [found("custom-draws", fact, way_out)]
