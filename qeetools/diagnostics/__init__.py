"""The checks of a design, an analysis and a result, and the moments at which each is made.

A check returns findings, and raises nothing itself. Its entry is in `qeetools.findings`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qeetools.diagnostics import (
    bunching,
    codes,
    dependence,
    draw,
    own_treatment,
    shape,
    sizes,
    weights,
)
from qeetools.estimation.analysis import Analysis
from qeetools.estimation.fit import Fit
from qeetools.estimation.run import Run
from qeetools.estimation.variances import VARIANCES
from qeetools.findings import Finding


def of_run(run: Run) -> list[Finding]:
    """What bears on any result of this experiment."""
    return bunching.of_bunching(run)


def of_comparison(analysis: Analysis) -> list[Finding]:
    """What can be told before any effect is asked for, and without the dependent pairs."""
    findings = [*of_run(analysis.run), *draw.of_draw(analysis)]
    if analysis.subgroups is None:  # The groups' comparison has them from the one that was split.
        findings += own_treatment.of_own_treatment(analysis) + codes.of_codes(analysis)
    return findings + _in_each_part(analysis, weights.of_weights)


def of_dependence(analysis: Analysis, *, in_full: bool = False) -> list[Finding]:
    """What bears on every variance that allows for dependence."""
    return _in_each_part(
        analysis,
        lambda part: dependence.of_dependence(part) + sizes.of_sizes(part, in_full=in_full),
    )


def of_fit(analysis: Analysis, fit: Fit) -> list[Finding]:
    """What bears on one effect."""
    findings = dependence.of_variance(analysis, fit.options)
    if not VARIANCES[fit.options.variance].grouped:
        findings += draw.of_blocks(analysis)
    return findings + shape.of_fit(analysis, fit)


def of_all(analysis: Analysis, q: np.ndarray) -> list[Finding]:
    """Every check, with those of atoms and of the spectral correction made at the quantiles q."""
    measured = [
        *of_comparison(analysis),
        *draw.of_blocks(analysis),
        *_in_each_part(analysis, lambda part: shape.of_atoms(part, q)),
        *of_dependence(analysis, in_full=True),
        *_in_each_part(analysis, lambda part: dependence.of_correction(part, q)),
    ]
    said = {(finding.code, finding.message) for finding in measured}
    earlier = [each for each in analysis.findings if (each.code, each.message) not in said]
    return measured + earlier


def _in_each_part(analysis: Analysis, check: Callable[[Analysis], list[Finding]]) -> list[Finding]:
    """A check made on each subgroup, if there are any, as if it were the whole population."""
    if analysis.subgroups is None:
        return check(analysis)
    return [
        replace(
            finding,
            level=f"{finding.level} in group {part.group}".strip(),
            message=f"Group {part.group}: {finding.message}",
        )
        for part in analysis.parts
        for finding in check(analysis.alone(part))
    ]
