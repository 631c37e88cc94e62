"""Coverage, silent misses and width for every design, attribute and variance.

    python benchmarks/designs.py [--replications 1000] [--seed 1] [--only TEXT] [--out FOLDER]

Writes designs.csv, which the book's benchmark page shows. Intervals are nominally 95%. A miss is
silent if its result carried no warning. Width is relative to an interval that knew the estimate's
true spread, and is left blank for bands and bounds. The cases on Peru's network need its files, and
are left out without them.
"""

import sys
import zlib
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from cases import FAMILIES, Case
from flags import simulation_flags

import qeetools as qee
from qeetools import truth
from qeetools.estimation.variances import VARIANCES

RESAMPLES = 200


def bootstrap(case: Case, experiment: qee.Experiment, comparison: qee.Comparison, rng) -> list:
    """The percentile interval from resampling whole groups, for an unadjusted mean or quantile."""
    plain = type(case) is Case and not (case.covariates or case.band or "estimator" in case.options)
    if not plain or case.attribute not in ("mean", "quantile"):
        return [np.nan] * 2
    count = case.groups.max() + 1
    times = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    y, level, values = experiment.units["y"].to_numpy(), experiment.exposure(case.exposure), []
    for wanted in case.levels:
        rows = np.flatnonzero(comparison.analysed & level.map(wanted.__eq__).eq(True))
        rows = rows[np.argsort(y[rows])]
        chances = experiment.propensity(case.exposure, wanted).to_numpy()
        weights = times[:, case.groups[rows]] / chances[rows]
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=1, keepdims=True)
        reached = weights.cumsum(axis=1) >= case.options.get("q", 0)
        values.append(
            weights @ y[rows] if case.attribute == "mean" else y[rows][reached.argmax(axis=1)]
        )
    return list(np.nanquantile(values[0] - values[1], [0.025, 0.975]))


def trial(
    case: Case, effect: np.ndarray, methods: Sequence[str], rng: np.random.Generator
) -> np.ndarray:
    """For each method: the error, the width, whether it covered and whether it warned."""
    experiment, rows = case.world.draw(rng), np.full((len(methods), 4), np.nan)
    try:
        comparison = case.compare(experiment)
        for row, method in zip(rows, methods):
            if method == "bootstrap":
                low, high = np.reshape(bootstrap(case, experiment, comparison, rng), (2, 1))
                error, warned = rows[0, 0], False
            else:
                result = case.result(comparison, method)
                low, high, warned = result.conf_low, result.conf_high, bool(result.warnings)
                error = (
                    np.nan if len(low) > 1 else getattr(result, "estimate", [np.nan])[0] - effect[0]
                )
            covered = ((low - 1e-9 <= effect) & (effect <= high + 1e-9)).all()
            row[:] = error, np.mean(high - low), covered, warned
    except qee.QEEError:
        pass
    return rows


def measure(
    family: str, name: str, methods: Sequence[str], replications: int, seed: int, jobs: int = 1
) -> pd.DataFrame:
    """One row for each method. Shares are of the draws that were not refused."""
    seed = zlib.crc32(f"{seed} {family} {name}".encode())
    case = FAMILIES[family][name](np.random.default_rng(seed))
    run = partial(trial, case, case.truth(), methods)
    draws = np.array(truth.replicate(run, replications, seed=seed, n_jobs=jobs))
    rows = []
    for method, results in zip(methods, draws.transpose(1, 0, 2)):
        error, width, covered, warned = results[~np.isnan(results[:, 2])].T
        if np.isnan(width).all():
            continue
        ideal = 2 * 1.96 * np.sqrt(np.mean(error**2))
        rows.append(
            {"family": family, "case": name, "method": method, "replications": replications}
            | {"coverage": covered.mean(), "silent": np.mean(covered + warned == 0)}
            | {"warned": warned.mean(), "refused": 1 - len(error) / replications}
            | {"width": width[np.isfinite(width)].mean() / ideal if ideal > 1e-9 else np.nan}
            | {"unbounded": np.isinf(width).mean()}
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = simulation_flags(__doc__, replications=1000, seed=1)
    parser.add_argument("--only", default="", help="Print only the cases with this in their name.")
    parser.add_argument("--methods", nargs="+", default=[*VARIANCES, "bootstrap"])
    given = parser.parse_args()
    tables = []
    for family, name in [(kind, name) for kind, cases in FAMILIES.items() for name in cases]:
        if given.only in f"{family}: {name}":
            try:
                table = measure(
                    family, name, given.methods, given.replications, given.seed, given.jobs
                )
            except qee.QEEError as error:
                print(f"Left out {name}. {error}", file=sys.stderr)
                continue
            tables.append(table := table.round(4))
            print(table.to_csv(index=False, header=len(tables) == 1), end="", flush=True)
    if not given.only:
        pd.concat(tables).to_csv(given.out / "designs.csv", index=False)
