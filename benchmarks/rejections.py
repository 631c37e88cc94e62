"""How often the randomisation tests reject at 5%, when their null is true and when it is false.

    python benchmarks/rejections.py [--replications 400] [--seed 1] [--out FOLDER]

Writes rejections.csv, which the book's benchmark page shows. The experiment is synthetic: 900 units
on a small-world graph of degree four, with unit noise.
"""

from functools import partial
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from flags import simulation_flags
from scipy.sparse.csgraph import shortest_path

import qeetools as qee
from qeetools import truth

N = 900
DRAWS = 99
STATISTICS = ("mean", "rank", "quantile")
DESIGNS = {
    "coins": qee.Bernoulli(0.5),
    "half of each block": qee.Complete("arc", share=0.5),
    "two stages": qee.Clustered("arc", 0.5, saturations=(0.2, 0.8)),
}
#: The gain for each treated unit at distance 0, 1 and 2.
GAINS = np.array([3, 0.5, 0.6])
#: How many of those gains each null allows.
ALLOWED = {"no-effect": 0, "no-spillover": 1, "neighbors-only": 2}


def trial(
    world: truth.World, steps: np.ndarray, noise: np.ndarray, rng: np.random.Generator
) -> list[bool]:
    """Each null meets outcomes with all the effects that it allows, and then with one more."""
    drawn, rejected = world.draw(rng), []
    treated = drawn.units["treated"].to_numpy(float)
    effects = [gain * ((steps == distance) @ treated) for distance, gain in enumerate(GAINS)]
    outcomes = {f"y{count}": noise + sum(effects[:count]) for count in range(len(GAINS) + 1)}
    experiment = drawn.with_units(drawn.units.assign(**outcomes))
    for (null, allowed), more, statistic in product(ALLOWED.items(), (0, 1), STATISTICS):
        asked = {"null": null, "statistic": statistic, "draws": DRAWS, "rng": rng}
        rejected.append(
            experiment.randomization_test(f"y{allowed + more}", **asked).p_value <= 0.05
        )
    return rejected


def rejections(replications: int, seed: int, jobs: int) -> pd.DataFrame:
    graph = nx.to_scipy_sparse_array(nx.watts_strogatz_graph(N, 4, 0.1, seed=seed))
    steps = shortest_path(graph.toarray(), unweighted=True)
    noise, units = np.random.default_rng(seed).normal(size=N), pd.DataFrame(index=range(N))
    names = ["null", "null is", "statistic"]
    index = pd.MultiIndex.from_product([ALLOWED, ["true", "false"], STATISTICS], names=names)
    tables = {}
    for name, design in DESIGNS.items():
        world = truth.World(
            graph, design, lambda hood: hood.own, units=units.assign(arc=units.index // 10)
        )
        draws = truth.replicate(
            partial(trial, world, steps, noise), replications, seed=seed, n_jobs=jobs
        )
        tables[name] = pd.DataFrame(
            {"replications": replications, "rejected": np.mean(draws, axis=0)}, index
        )
    return pd.concat(tables, names=["design"])


if __name__ == "__main__":
    given = simulation_flags(__doc__, replications=400, seed=1).parse_args()
    table = rejections(given.replications, given.seed, given.jobs).round(4)
    table.to_csv(given.out / "rejections.csv")
    print(table.to_string())
