"""A covariate that names groups by number, and so is fitted as a straight line by mistake."""

import re

import numpy as np
import pandas as pd
from scipy import special

from qeetools.estimation.analysis import Analysis
from qeetools.findings import Finding, found
from qeetools.numerics.indices import bincount

_FEWEST = 6  # values; with fewer, a scale or a count is far likelier than a code
_NAMED = re.compile(r"(^|[\W_])(id|code)($|[\W_])|(?-i:[a-z](ID|Id|Code))$", re.IGNORECASE)


def of_codes(analysis: Analysis) -> list[Finding]:
    """The numeric covariates that look like labels."""
    findings = []
    for column in analysis.covariates.values():
        if isinstance(column.dtype, pd.CategoricalDtype):
            continue
        sign = _sign_of_code(analysis, str(column.name), column.to_numpy())
        if sign:
            fact = (
                f"The covariate '{column.name}' is fitted as a number, along a straight line, but "
                f"it looks like a code for {column.nunique():,} groups: {sign}."
            )
            findings.append(found("code-as-number", fact))
    return findings


def _sign_of_code(analysis: Analysis, name: str, values: np.ndarray) -> str:
    """A code is a whole number that repeats, and whose neighbours in value are nothing like it."""
    known = ~np.isnan(values)
    distinct, codes = np.unique(values, return_inverse=True)
    distinct = distinct[~np.isnan(distinct)]
    if (distinct % 1).any() or not 3 <= len(distinct) <= known.sum() / 2:
        return ""
    if _NAMED.search(name):
        return "its name says so"
    in_a_row = np.mean(np.diff(distinct) == np.diff(distinct).min()) > 0.6
    one_width = distinct[0] >= 1e4 and len(f"{distinct[0]:.0f}") == len(f"{distinct[-1]:.0f}")
    if len(distinct) < _FEWEST or not (in_a_row or one_width):
        return ""
    setting = analysis.run.setting
    for groups in (setting.scheme.clusters, setting.scheme.blocks, setting.network.cliques):
        if in_a_row and groups is not None and _same_partition(groups[known], codes[known]):
            return "each value belongs to one cluster, block or group"
    if _jagged(analysis, np.where(known, codes, -1)):
        return "the outcome jumps up and down from one value to the next"
    return ""


def _same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    pairs = np.unique(np.column_stack([first, second]), axis=0)
    return len(pairs) == len(np.unique(first)) == len(np.unique(second))


def _jagged(analysis: Analysis, codes: np.ndarray) -> bool:
    """Whether the values' mean outcomes differ far beyond what a smooth curve explains."""
    rows = np.concatenate([sample.rows for sample in analysis.samples])
    laws = [sample.distribution for sample in analysis.samples]
    outcomes = np.concatenate([law.values - law.mean() for law in laws])
    codes = codes[analysis.population.mask][rows]
    outcomes = outcomes[codes >= 0]
    ranks, codes = np.unique(codes[codes >= 0], return_inverse=True)
    counts = bincount(codes)
    df_between = len(ranks) - 4
    df_within = len(outcomes) - len(ranks)
    if min(df_between, df_within) < 2:
        return False
    means = bincount(codes, outcomes) / counts
    curve = np.polynomial.Polynomial.fit(ranks, means, 3, w=np.sqrt(counts))
    misfit = means - curve(ranks)
    between = counts @ misfit**2
    within = np.sum((outcomes - means[codes]) ** 2)
    # A curve that bends more than a cubic leaves misfits that resemble their neighbours'.
    smooth = misfit[1:] @ misfit[:-1] > 0.4 * misfit @ misfit
    if smooth or between <= 0.02 * within:
        return False
    return bool(special.betainc(df_within / 2, df_between / 2, within / (within + between)) < 1e-4)
