"""Coverage and width of quantile intervals, for smooth outcomes and for those with atoms.

    python benchmarks/intervals.py [--replications 1000] [--seed 2] [--out FOLDER]

Writes coverage.csv and widths.csv, which the book's benchmark page shows.
"""

from functools import partial
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from flags import simulation_flags
from scipy import special, stats

import qeetools as qee
from qeetools import truth

N = 1000
QUANTILES = np.arange(1, 10) / 10
METHODS = {
    "default": {},
    "paper": {"interval": "wald"},
    "grouped": {"variance": "grouped"},
}

NETWORKS = {
    "regular": lambda seed: nx.random_regular_graph(4, N, seed=seed),
    # Separate cliques are the hardest case: the spectral correction adds nothing there.
    "clustered": lambda seed: nx.caveman_graph(N // 8, 8),
    "hub": lambda seed: nx.barabasi_albert_graph(N, 2, seed=seed),
}

# Each turns a latent, roughly standard normal, score into an outcome.
OUTCOMES = {
    "smooth": lambda z: z,
    "skewed": np.exp,
    "five-point": lambda z: 1 + np.digitize(z, [-1.0, -0.2, 0.6, 1.5]),
    "count": lambda z: np.searchsorted(stats.poisson.cdf(np.arange(40), 3), special.ndtr(z)),
    "zero-inflated": lambda z: np.expm1(np.maximum(z + 0.1, 0)),
    "heaped": lambda z: heap(60 * np.exp(z / 2)),
}


def heap(minutes: np.ndarray) -> np.ndarray:
    """Round four answers in five to the half hour, and the rest to the minute."""
    careful = (minutes * 1000).astype(int) % 5 == 0
    return np.where(careful, np.round(minutes), 30 * np.round(minutes / 30))


def make_world(network: str, outcome: str, equal: bool, seed: int) -> tuple:
    """One fixed population, and its exposure. Friends have similar baselines."""
    rng = np.random.default_rng(seed)
    adjacency = nx.to_scipy_sparse_array(NETWORKS[network](seed), nodelist=range(N))
    noise = rng.normal(size=N)
    baseline = noise + adjacency @ noise / adjacency.sum(axis=1)
    baseline = (baseline - baseline.mean()) / baseline.std()
    gain = rng.normal(0.3, 0.1, size=N)

    def potential(hood: qee.Neighborhood) -> np.ndarray:
        latent = baseline[hood.unit] + gain[hood.unit] * hood.own + 0.8 * hood.share
        return OUTCOMES[outcome](latent - 0.4)

    # Unequal: chances that differ threefold, and an exposure whose chance grows with degree.
    uneven = rng.uniform(0.5, 1.5, size=N) * 0.7 * N / adjacency.nnz
    units = pd.DataFrame({"p": np.full(N, 0.5) if equal else uneven})
    world = truth.World(adjacency, qee.Bernoulli("p"), potential, units=units)
    return world, qee.Own() if equal else qee.AnyNeighbor()


def coverage_trial(world, exposure, effect: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each method: whether each interval covers, whether the band does, and Wald's share."""
    comparison = world.draw(rng).compare("y", exposure=exposure)
    rows = []
    for options in METHODS.values():
        single, band = (
            comparison.quantile_effect(QUANTILES, confidence=0.9, simultaneous=together, **options)
            for together in (False, True)
        )
        covers = [(e.conf_low <= effect) & (effect <= e.conf_high) for e in (single, band)]
        wald = (single.to_frame()["interval"] == "wald").mean()
        unbounded = np.isinf(single.conf_high - single.conf_low).mean()
        rows.append([*covers[0], covers[1].all(), wald, unbounded])
    return np.array(rows, dtype=float)


def coverage(replications: int, seed: int, jobs: int) -> pd.DataFrame:
    rows = []
    names = [*(f"{q:g}" for q in QUANTILES), "band", "share_wald", "share_unbounded"]
    for cell, (network, equal, outcome) in enumerate(product(NETWORKS, (True, False), OUTCOMES)):
        world, exposure = make_world(network, outcome, equal, 1000 * seed + cell)
        effect = world.target(exposure).quantile_effect(QUANTILES)
        trial = partial(coverage_trial, world, exposure, effect)
        draws = truth.replicate(trial, replications, seed=10**6 * seed + cell, n_jobs=jobs)
        for method, shares in zip(METHODS, np.mean(draws, axis=0)):
            propensities = "equal" if equal else "unequal"
            key = {"network": network, "propensities": propensities, "outcome": outcome}
            rows.append(
                key | {"method": method, "replications": replications} | dict(zip(names, shares))
            )
    return pd.DataFrame(rows)


def width_trial(experiment: qee.Experiment, rng: np.random.Generator) -> pd.DataFrame:
    """The paper's linear design with Gaussian errors, redrawn each time as the paper does."""
    x = rng.normal(size=(N, 12))
    treated = rng.integers(2, size=N)
    share = experiment.adjacency @ treated / 4
    y = x[:, :6].sum(axis=1) + 5 * treated + 25 * share + rng.normal(size=N)
    units = pd.DataFrame(x).add_prefix("x").assign(treated=treated, y=y)
    drawn, joint = experiment.with_units(units), qee.Joint(qee.Own(), qee.NeighborShare())
    contrasts = {
        "direct": (joint, ((1, 0.5), (0, 0.5)), 5),
        "spillover": (joint, ((0, 0.75), (0, 0.25)), 12.5),
        "own treatment": (qee.Own(), (1, 0), 5),
    }
    methods = {
        "Wald": (None, "wald"),
        "inversion": (None, "inversion"),
        "profile": (None, "profile"),
        "six covariates": (list(units.columns[:6]), "wald"),
        "six useless covariates": (list(units.columns[6:12]), "wald"),
    }
    frames = []
    for (name, contrast), (method, options) in product(contrasts.items(), methods.items()):
        exposure, levels, effect = contrast
        comparison = drawn.compare("y", exposure=exposure, levels=levels, covariates=options[0])
        frame = comparison.quantile_effect(0.5, confidence=0.9, interval=options[1]).to_frame()
        frames.append(frame.assign(contrast=name, method=method, truth=effect))
    return pd.concat(frames)


def widths(replications: int, seed: int, jobs: int) -> pd.DataFrame:
    start = pd.DataFrame({"treated": np.arange(N) % 2})
    experiment = qee.Experiment(
        start, NETWORKS["regular"](seed), treatment="treated", design=qee.Bernoulli(0.5)
    )
    trial = partial(width_trial, experiment)
    table = truth.monte_carlo(
        trial, replications, seed=seed, by=["contrast", "method"], n_jobs=jobs
    )
    table["ratio"] = table["width"] / table.groupby("contrast")["width"].transform("first")
    kept = ["contrast", "method", "replications", "bias", "sd", "coverage", "width", "width_mcse"]
    return table[[*kept, "ratio"]]


if __name__ == "__main__":
    given = simulation_flags(__doc__, replications=1000, seed=2).parse_args()
    for run in (widths, coverage):
        table = run(given.replications, given.seed, given.jobs).round(4)
        table.to_csv(given.out / f"{run.__name__}.csv", index=False)
        print(table.to_string(index=False))
