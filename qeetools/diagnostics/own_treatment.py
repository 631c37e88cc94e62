"""A false spillover: the levels of an exposure differ in the units' own treatment as well.

The paper's estimand at a level averages over everything that the exposure leaves out. Under coins,
own treatment is left out harmlessly, being as common at one level as at another. Under clusters or
small blocks it is not, and a direct effect then passes for a spillover.
"""

from dataclasses import replace

import numpy as np

from qeetools.design.arms import labels
from qeetools.design.exposures import Joint, Own, Saturation
from qeetools.design.levels import canonical, show_level
from qeetools.design.neighborhoods import observe
from qeetools.design.schemes import NEVER, Assignment, Grouped
from qeetools.estimation.analysis import Analysis
from qeetools.findings import Finding, found
from qeetools.numerics.indices import bincount

MATERIAL = 0.1  # a gap in the share treated that matters, whatever the direct effect seems to be
_SLIGHT = 0.02  # a smaller gap is never mentioned
_SHIFT = 0.5  # standard errors, at which a 95% interval misses 8% of the time


def of_own_treatment(analysis: Analysis) -> list[Finding]:
    """Whether the design makes own treatment commoner at one level than at another."""
    scheme = analysis.run.setting.scheme
    parts = analysis.population.exposure.parts
    if any(isinstance(part, Own) for part in parts) or _largest_gap(analysis) < _SLIGHT:
        return []
    arms = labels(scheme.arms)
    codes = analysis.run.treated[analysis.population.mask].astype(int)
    own = [codes[sample.rows] for sample in analysis.samples]
    seen = np.array(
        [
            bincount(arm, sample.distribution.weights, len(arms))
            for sample, arm in zip(analysis.samples, own)
        ]
    )
    arm = 1 + int(np.ptp(seen[:, 1:], axis=0).argmax())
    leverage = _direct_effect(analysis, [each == arm for each in own])
    limit = float(np.clip(_SHIFT / max(leverage, 1e-9), _SLIGHT, MATERIAL))
    # The design's own shares cost a second table of propensities, so the draw is asked first.
    if np.ptp(seen[:, arm]) < limit / 2 or _reads_own_treatment(analysis):
        return []
    expected = _expected_shares(analysis)
    if np.ptp(expected[:, arm]) < limit:
        return []

    shares = [
        f"{share:.0%} at level {sample.name}"
        for share, sample in zip(seen[:, arm], analysis.samples)
    ]
    who = "treated" if scheme.arms is None else f"in arm {show_level(arms[arm])}"
    fact = (
        f"The levels differ in own treatment too: the weighted share {who} is "
        f"{', '.join(shares[:-1])} and {shares[-1]}. So the effect includes a direct effect, and "
        "is not a spillover alone."
    )
    finding = found("own-treatment", fact, _way_out(analysis, expected), value=np.ptp(seen[:, arm]))
    if all(isinstance(part, Saturation) for part in parts):
        # A saturation is meant to move both: its contrast is the overall effect.
        return [replace(finding, status="caution", noted=True)]
    return [finding]


def _largest_gap(analysis: Analysis) -> float:
    """The most that neighbours' treatments can move the mean chance of a unit's own.

    Coins allow no gap. In a block of m, d neighbours leave m - d tickets, of which they can have
    made at most d differ.
    """
    setting = analysis.run.setting
    scheme = setting.scheme
    if not isinstance(scheme, Grouped) or scheme.clusters is not None:
        return 1.0
    if scheme.blocks is None:
        return 0.0
    mask = analysis.population.mask
    sizes = bincount(scheme.blocks - NEVER)[scheme.blocks[mask] - NEVER]
    degrees = setting.network.degrees[mask]
    return float(
        analysis.population.shares @ np.minimum(degrees / np.maximum(sizes - degrees, 1), 1)
    )


def _direct_effect(analysis: Analysis, inside: list[np.ndarray]) -> float:
    """The size of the slope on own treatment within levels, in standard errors of a contrast."""
    moment = spread = variance = 0.0
    for sample, treated in zip(analysis.samples, inside):
        law = sample.distribution
        centred = treated - law.weights @ treated
        residuals = law.values - law.mean()
        moment += law.weights @ (centred * residuals)
        spread += law.weights @ centred**2
        variance += law.weights**2 @ residuals**2
    return float(abs(moment / spread) / np.sqrt(variance)) if min(spread, variance) > 1e-12 else 0.0


def _reads_own_treatment(analysis: Analysis) -> bool:
    """Whether any unit's level would change were its own treatment, and no other, taken away."""
    run = analysis.run
    exposure = analysis.population.exposure
    drawn = Assignment(run.treated, run.setting.scheme.arms, run.saturation)
    for hood in observe(run.setting.network, drawn, detailed=exposure.detailed):
        codes, levels = exposure.classify(hood)
        other_codes, other_levels = exposure.classify(replace(hood, code=np.zeros_like(hood.code)))
        pairs = set(zip(codes.tolist(), other_codes.tolist()))
        if any(levels[before] != other_levels[after] for before, after in pairs):
            return True
    return False


def _expected_shares(analysis: Analysis) -> np.ndarray:
    """The population's mean of Pr(own arm | level), with axes (level, arm)."""
    population = analysis.population
    table = analysis.run.setting.propensities(Joint(Own(), analysis.options.exposure))
    arms = labels(analysis.run.setting.scheme.arms)
    shares = []
    for level in population.levels:
        joint = np.zeros((len(arms), population.size))
        for row, arm in zip(joint, arms):
            if canonical((arm, level)) in table.levels:
                row[:] = table.of(canonical((arm, level)))[population.mask]
        shares.append(joint / np.maximum(joint.sum(axis=0), 1e-300) @ population.shares)
    return np.array(shares)


def _way_out(analysis: Analysis, expected: np.ndarray) -> str:
    """The call that holds own treatment fixed, at an arm that every level can have."""
    arms = labels(analysis.run.setting.scheme.arms)
    possible = (expected > 1e-9).all(axis=0)
    arm = arms[int(possible.argmax())]
    exposure = analysis.population.exposure
    levels = tuple((arm, level) for level in analysis.population.levels)
    call = f"exposure=Joint(Own(), {_spelled(exposure)}), levels={levels!r}"
    if possible.any():
        return f"To hold own treatment fixed, use {call}."
    return (
        f"Holding own treatment fixed takes {call}, but under this design no unit can have all "
        "those levels. Report the total effect, with Own()."
    )


def _spelled(exposure: object) -> str:
    return repr(exposure).replace("include_self=False, ", "").replace("include_self=False", "")
