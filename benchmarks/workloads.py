"""The synthetic jobs that the speed benchmark times, and the ways of timing them."""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

import qeetools as qee
from qeetools.truth import scenarios

QUANTILES = np.arange(1, 10) / 10
P = 0.16  # with four neighbours, about half the units have a treated one


def degree_four(n: int, rng: np.random.Generator) -> sparse.csr_array:
    """Two random cycles through all the units. The few ties that they share count once."""
    cycles = [rng.permutation(n).astype(np.int32) for _ in range(2)]
    ends = np.concatenate(cycles), np.concatenate([np.roll(cycle, 1) for cycle in cycles])
    return symmetric(*ends, n)


def heavy_tailed(n: int = 38_000) -> sparse.csr_array:
    """Eight ties a unit, whose ends fall by a power law. The largest hub has over 9,000."""
    rng = np.random.default_rng(0)
    pull = (np.arange(n) + 0.5) ** -0.735
    left, right = rng.permutation(n)[rng.choice(n, (2, 8 * n), p=pull / pull.sum())]
    return symmetric(left, right, n)


def network(name: str, folder: Path | None) -> sparse.csr_array:
    """The heavy-tailed network, or a real one from its edge list."""
    if name == "heavy-tailed":
        return heavy_tailed()
    left, right = pd.read_csv(Path(folder or "", f"{name.lower()}_edges.csv")).to_numpy().T
    return symmetric(left, right, max(left.max(), right.max()) + 1)


def symmetric(left: np.ndarray, right: np.ndarray, n: int) -> sparse.csr_array:
    apart = left != right
    ties = sparse.csr_array((np.ones(apart.sum()), (left[apart], right[apart])), shape=(n, n))
    return ((ties + ties.T) > 0).astype(float)


def run_experiment(adjacency: sparse.csr_array, rng: np.random.Generator) -> pd.DataFrame:
    n = adjacency.shape[0]
    treated = (rng.random(n) < P).astype(int)
    share = adjacency @ treated / np.maximum(adjacency.sum(axis=1), 1)
    return pd.DataFrame({"treated": treated, "y": rng.normal(size=n) + treated + 2 * share})


def study(n: int) -> tuple[pd.DataFrame, sparse.csr_array]:
    rng = np.random.default_rng(n)
    adjacency = degree_four(n, rng)
    return run_experiment(adjacency, rng), adjacency


def job(
    units: pd.DataFrame, adjacency: Any, exposure: Any = None, q: Any = QUANTILES, **options: Any
) -> qee.Effect:
    """Quantile effects with their intervals. Nothing is reused between calls."""
    experiment = qee.Experiment(units, adjacency, treatment="treated", design=qee.Bernoulli(P))
    comparison = experiment.compare("y", exposure=exposure or qee.AnyNeighbor())
    return comparison.quantile_effect(q, **options)


def two_stage() -> tuple[int, Callable[[], qee.Effect]]:
    """400 clusters of 25, in half of which 40% are treated. The job finds the spillover."""
    rng, clusters, size = np.random.default_rng(0), 400, 25
    drawn = rng.permutation(np.resize([0, 0.4], clusters))
    treated = rng.permuted(np.arange(size) < size * drawn[:, None], axis=1).ravel().astype(int)
    cluster = np.arange(clusters).repeat(size)
    y = rng.normal(size=len(cluster)) + treated + (drawn + rng.normal(size=clusters))[cluster]
    units = pd.DataFrame({"cluster": cluster, "drawn": drawn[cluster], "treated": treated, "y": y})

    def work() -> qee.Effect:
        design = qee.Clustered("cluster", drawn="drawn", within="complete")
        experiment = qee.Experiment(units, treatment="treated", design=design)
        exposure = qee.Joint(qee.Own(), qee.Saturation())
        comparison = experiment.compare("y", exposure=exposure, levels=((0, 0.4), (0, 0)))
        return comparison.quantile_effect(QUANTILES)

    return len(units), work


def same_group() -> tuple[int, Callable[[], qee.Effect]]:
    """200 groups of 500, within which all are tied. The job compares high and low shares."""
    rng, group = np.random.default_rng(0), np.arange(200).repeat(500)
    treated = (rng.random(len(group)) < 0.3).astype(int)
    y = rng.normal(size=len(group)) + treated + (np.bincount(group, treated) / 50)[group]
    units = pd.DataFrame({"group": group, "treated": treated, "y": y})

    def work() -> qee.Effect:
        ties, design = qee.SameGroup("group"), qee.Bernoulli(0.3)
        experiment = qee.Experiment(units, ties, treatment="treated", design=design)
        exposure = qee.NeighborShare(bins=[0.3])
        comparison = experiment.compare("y", exposure=exposure, levels=(1, 0.3))
        return comparison.quantile_effect(QUANTILES)

    return len(units), work


def by_groups(groups: int, q: Any) -> Callable[[], qee.Effect]:
    """Effects by group with the grouped variance, on 6,000 units of a small world."""
    rng = np.random.default_rng(0)
    graph = nx.watts_strogatz_graph(6000, 6, 0.1, seed=0)
    adjacency = nx.to_scipy_sparse_array(graph, dtype=float)
    units = run_experiment(adjacency, rng).assign(group=rng.integers(groups, size=len(graph)))

    def work() -> qee.Effect:
        experiment = qee.Experiment(units, adjacency, treatment="treated", design=qee.Bernoulli(P))
        comparison = experiment.compare("y", exposure=qee.AnyNeighbor())
        return comparison.by("group").quantile_effect(q, variance="grouped")

    return work


def spillover_test(villages: int, size: int = 40, **options: Any) -> Callable[[], Any]:
    """A test of no spillover, in villages of which half have 20% treated and half 80%."""
    rng = np.random.default_rng(0)
    village = np.arange(villages).repeat(size)
    drawn = rng.permutation(np.resize([0.2, 0.8], villages))[village]
    treated = (rng.random(len(village)) < drawn).astype(int)
    y = rng.normal(size=len(village)) + treated
    units = pd.DataFrame({"village": village, "drawn": drawn, "treated": treated, "y": y})

    def work() -> Any:
        design = qee.Clustered("village", drawn="drawn")
        ties = qee.SameGroup("village")
        experiment = qee.Experiment(units, ties, treatment="treated", design=design)
        return experiment.randomization_test("y", **options)

    return work


def on_a_map(radius: float) -> Callable[[], qee.Effect]:
    """The median effect among 50,000 places in a square, from their coordinates."""
    rng = np.random.default_rng(0)
    units = pd.DataFrame(rng.random((50_000, 2)), columns=["east", "north"])
    units["treated"] = (rng.random(len(units)) < P).astype(int)
    units["y"] = rng.normal(size=len(units)) + units["treated"]
    return partial(job, units, qee.Nearby(radius, ("east", "north")), qee.Own(), 0.5)


def small_calls() -> dict[str, Callable[[], Any]]:
    """One median effect, from nothing and for a next draw, and a short simulation."""
    rng = np.random.default_rng(0)
    group = np.arange(600) // 15
    whole = (rng.permutation(40) % 2)[group]
    within = rng.permuted(np.tile(np.arange(15) % 2, (40, 1)), axis=1).ravel()
    table = pd.DataFrame({"group": group, "y": rng.normal(size=600) + rng.normal(size=40)[group]})
    trials = {
        "300 tied units": (*study(300), qee.Bernoulli(P)),
        "2,000 tied units": (*study(2000), qee.Bernoulli(P)),
        "600 units": (table.assign(treated=within), None, qee.Complete()),
        "40 blocks": (table.assign(treated=within), None, qee.Complete(blocks="group")),
        "40 clusters": (table.assign(treated=whole), None, qee.Clustered("group", 0.5)),
    }

    def median(make: Callable[[], qee.Experiment], exposure: Any) -> qee.Effect:
        return make().compare("y", exposure=exposure).quantile_effect(0.5)

    works: dict[str, Callable[[], Any]] = {}
    for name, (units, network, design) in trials.items():
        anew = partial(qee.Experiment, units, network, treatment="treated", design=design)
        exposure = qee.Own() if network is None else qee.AnyNeighbor()
        works[name] = partial(median, anew, exposure)
        works[f"{name}, next draw"] = partial(median, partial(anew().with_units, units), exposure)
    target = scenarios.regular(n=400).target(qee.AnyNeighbor(), (1, 0))
    works["simulate(), 20 draws"] = partial(target.simulate, 0.5, replications=20, seed=0)
    return works


def million() -> dict[str, Callable[[], Any]]:
    return {"the job, a million units": partial(job, *study(1_000_000))}


def serve(works: dict[str, Callable[[], Any]], repeats: int) -> None:
    """Say the works' names, and then time whichever is named, for another process to read."""
    print(json.dumps(list(works)), flush=True)
    for line in sys.stdin:
        print(timed(works[line.strip()], repeats)[0], flush=True)


def write_blocked_study(folder: Path, n: int) -> None:
    """Two CSV files: blocks of 100 with 16 treated in each, and a five-point outcome."""
    rng = np.random.default_rng(n)
    adjacency = degree_four(n, rng)
    treated = rng.permuted(np.tile(np.arange(100) < 16, (n // 100, 1)), axis=1).ravel().astype(int)
    latent = rng.normal(size=n) + treated + adjacency @ treated / 2
    ids = 10**7 + rng.permutation(n)
    rating = 1 + np.digitize(latent, [-0.7, 0.1, 0.9, 1.7])
    units = pd.DataFrame({"id": ids, "block": np.arange(n) // 100, "treated": treated, "y": rating})
    units.to_csv(folder / "units.csv", index=False)
    left, right = sparse.triu(adjacency).nonzero()
    pd.DataFrame({"id": ids[left], "friend": ids[right]}).to_csv(folder / "ties.csv", index=False)


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median CPU seconds of some calls, summed over threads, and the last result."""
    seconds = []
    for _ in range(repeats):
        result = None  # so that two results are never in memory together
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), result


def peak_gigabytes(who: int = resource.RUSAGE_SELF) -> float:
    """The most memory held so far, with the interpreter and the inputs."""
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
