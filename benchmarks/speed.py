"""Time the package beside its peers and beside bare sparse products. Needs Linux or macOS.

    python benchmarks/speed.py [--graphs FOLDER] [--release FOLDER] [--out FOLDER] [--only PARTS]

Each part writes the table of its name, which the book's benchmark page shows. The folder of graphs
holds deezer_edges.csv and facebook_edges.csv; without it they are left out. The folder of a release
holds a checkout of an earlier version, to time side by side. Times are CPU seconds.
"""

import argparse
import json
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import workloads
from scipy import optimize
from workloads import QUANTILES, P, job, peak_gigabytes, study, timed

import qeetools as qee
from qeetools.design import two_step
from qeetools.estimation import covariance
from qeetools.numerics import lanczos

ROOT = Path(__file__).parents[1]
MILLION = 1_000_000
PEERS = "networkinference", "statspai"
SUBGRAPH = 3000  # units on which the dense formula is affordable
VARIANCES = {
    "Deezer": ["conservative", "grouped"],
    "Facebook": ["conservative", "grouped"],
    "heavy-tailed": ["conservative"],
}


def against_dense(n: int) -> tuple[float, ...]:
    """Seconds for the rival, for us and for our whole job, and the relative gap in the results."""
    import reference

    units, adjacency = study(n)
    ours, effect = timed(lambda: job(units, adjacency), 5)
    bandwidths = [law.bandwidth() for law in effect.comparison.distributions]

    def literal() -> np.ndarray:
        ties, y = adjacency.toarray(), units["y"].to_numpy()
        exposed, none = ties @ units["treated"].to_numpy() > 0, (1 - P) ** ties.sum(axis=1)
        first, second = (
            np.transpose([reference.quantile_scores(y, weights, q, h)[1] for q in QUANTILES])
            for weights, h in zip((exposed / (1 - none), ~exposed / none), bandwidths)
        )
        middle = reference.positive_part(reference.within_two(ties))
        return np.sqrt(np.diag(reference.sigma_squared(first - second, middle)) / len(y))

    theirs, errors = timed(literal, 1)
    return theirs, ours, ours, np.abs(effect.std_error / errors - 1).max()


def against_networkinference(n: int) -> tuple[float, ...]:
    """One plug-in variance, from the network and a column of scores."""
    from networkinference import core

    units, adjacency = study(n)
    graph, scores = nx.from_scipy_sparse_array(adjacency), units["y"].to_numpy()
    whole, _ = timed(lambda: job(units, adjacency), 5)
    ours, form = timed(lambda: covariance(scores, two_step(adjacency), "plug-in"), 9)
    theirs, value = timed(lambda: core.network_hac(scores, graph, b=2), 1)
    return theirs, ours, whole, abs(form.item() / value - 1)


def against_statspai(n: int) -> tuple[float, ...]:
    """They give four mean effects at once, so we are timed on the whole job. The gap is in one."""
    from statspai import network_exposure

    units, adjacency = study(n)
    y, treated = units["y"].to_numpy(), units["treated"].to_numpy()
    ours, _ = timed(lambda: job(units, adjacency), 5)
    theirs, result = timed(
        lambda: network_exposure(y, treated, adjacency, p_treat=P, variance="hac_psd"), 3
    )
    experiment = qee.Experiment(units, adjacency, treatment="treated", design=qee.Bernoulli(P))
    joint = qee.Joint(qee.Own(), qee.AnyNeighbor())
    mean = experiment.compare("y", exposure=joint, levels=((1, 0), (0, 0))).mean_effect()
    return theirs, ours, ours, abs(mean.estimate[0] / result.contrasts["estimate"].iloc[0] - 1)


def measure(work: Callable[[], Any], adjacency: Any, repeats: int) -> dict[str, float]:
    """Jobs and bare products take turns, since a shared machine's speed drifts."""
    seconds, memory = [timed(work, 1)[0]], peak_gigabytes()
    matrix = two_step(adjacency, max_pairs=np.inf).matrix
    vector = np.random.default_rng(0).normal(size=matrix.shape[0])
    products = [timed(lambda: matrix @ vector, 21)[0]]
    for _ in range(repeats - 1):
        seconds.append(timed(work, 1)[0])
        products.append(timed(lambda: matrix @ vector, 21)[0])
    times = {"seconds": np.median(seconds), "product": np.median(products)}
    return {"units": len(vector), "pairs": matrix.nnz, **times, "gigabytes": memory}


def random_graph(n: int) -> dict[str, float]:
    units, adjacency = study(n)
    return measure(lambda: job(units, adjacency), adjacency, 1 if n >= MILLION else 5)


def social_job(name: str, adjacency: Any, variance: str) -> Callable[[], qee.Effect]:
    """A synthetic experiment. Hubs are never unexposed, so compare own arms."""
    units = workloads.run_experiment(adjacency, np.random.default_rng(0))
    q = 0.5 if name == "heavy-tailed" else QUANTILES
    return lambda: job(units, adjacency, qee.Own(), q, variance=variance)


def social_graph(name: str, graphs: Path | None, variance: str) -> dict[str, float]:
    adjacency = workloads.network(name, graphs)
    repeats = 1 if name == "heavy-tailed" else 3
    return measure(social_job(name, adjacency, variance), adjacency, repeats)


def errors(name: str, graphs: Path | None) -> pd.DataFrame:
    """The largest relative gap in a standard error, from a tighter run and from the dense formula.

    The dense formula is applied to the ties among the best-connected units, with scores like those
    of quantiles.
    """
    import reference

    adjacency, rows = workloads.network(name, graphs), {}
    core = np.argsort(adjacency.sum(axis=1), kind="stable")[-SUBGRAPH:]
    ties = adjacency[core][:, core]
    y = workloads.run_experiment(ties, np.random.default_rng(0))["y"].to_numpy()
    middle = reference.positive_part(reference.within_two(ties.toarray()))
    for variance in VARIANCES[name]:
        found = social_job(name, adjacency, variance)()
        with mock.patch.object(lanczos, "TOLERANCE", lanczos.TOLERANCE / 5):
            tight = social_job(name, adjacency, variance)()
        scores = 1.0 * (y[:, None] <= np.quantile(y, found.to_frame()["q"]))
        ours = covariance(scores, two_step(ties), variance)
        ratios = np.sqrt(np.diag(ours) / np.diag(reference.sigma_squared(scores, middle)))
        rows[variance] = np.abs(found.std_error / tight.std_error - 1).max(), abs(ratios - 1).max()
    return pd.DataFrame(rows, index=["tighter", "dense"]).T


def design(make: Callable[[], tuple[int, Callable[[], qee.Effect]]]) -> dict[str, float]:
    units, work = make()
    return {"units": units, "seconds": timed(work, 1)[0], "gigabytes": peak_gigabytes()}


def large_groups() -> tuple[int, Callable[[], Any]]:
    return 50_000, workloads.spillover_test(10, 5000)


def dense_map() -> tuple[int, Callable[[], Any]]:
    return 50_000, with_ties(36_000_000)


def with_ties(ties: int) -> Callable[[], Any]:
    """The radius allows for the square's edges."""

    def excess(radius: float) -> float:
        return 50_000**2 / 2 * (np.pi * radius**2 - 8 / 3 * radius**3 + radius**4 / 2) - ties

    return workloads.on_a_map(optimize.brentq(excess, 0, 1))


def in_turns(make: Callable[[int], Callable[[], Any]], few: int, many: int) -> dict[str, float]:
    """The median seconds of a small job and a large one, which take turns."""
    works = make(few), make(many)
    small, large = np.median([[averaged(work) for work in works] for _ in range(3)], axis=0)
    return {"from": few, "to": many, "before": small, "after": large}


def averaged(work: Callable[[], Any]) -> float:
    """The mean seconds over ten or more, since a short job can fit in one of a machine's lulls."""
    seconds: list[float] = []
    while sum(seconds) < 10:
        seconds.append(timed(work, 1)[0])
    return float(np.mean(seconds))


def with_focal_sets(sets: int) -> Callable[[], Any]:
    return workloads.spillover_test(120, focal_sets=sets)


def in_version(folder: Path, workload: str, repeats: int) -> subprocess.Popen:
    """A process that times a function of `workloads` on demand, with the package in this folder."""
    print(workload, folder, file=sys.stderr)
    code = f"import workloads; workloads.serve(workloads.{workload}(), {repeats})"
    return subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", code],
        cwd=ROOT / "benchmarks",
        env=os.environ | {"PYTHONPATH": str(folder.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds_of(name: str, process: Any) -> float:
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def command(folder: str) -> dict[str, float]:
    words = (
        "-m qeetools estimate units.csv ties.csv --id id --treatment treated --outcome y "
        "--complete --blocks block --exposure any-neighbor --format csv --quantiles "
        + ",".join(f"{q:g}" for q in QUANTILES)
    )
    run = [sys.executable, *words.split()]
    subprocess.run(run, cwd=folder, check=True, capture_output=True)
    seconds = os.times().children_user + os.times().children_system
    memory = peak_gigabytes(resource.RUSAGE_CHILDREN)
    return {"units": MILLION, "seconds": seconds, "gigabytes": memory}


def alone(work: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a new process, so that its peak memory is its own."""
    print(work.__name__, *arguments, file=sys.stderr)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), prepare) as pool:
        return pool.submit(work, *arguments).result()


def prepare() -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    warnings.simplefilter("ignore", qee.QEEWarning)
    warnings.filterwarnings("error", "The conservative variance has not converged")


def at_sizes(rival: Callable[[int], tuple[float, ...]], sizes: list[int]) -> pd.DataFrame:
    rows = [rival(n) for n in sizes]
    return pd.DataFrame(rows, pd.Index(sizes, name="units"), ["theirs", "ours", "job", "gap"])


def rivals(graphs: Path | None) -> pd.DataFrame:
    tables = {
        "dense formulas": alone(at_sizes, against_dense, [1000, 2000, 4000]),
        "networkinference": alone(at_sizes, against_networkinference, [1000, 2000, 4000, 8000]),
        "statspai": alone(at_sizes, against_statspai, [1000, 2000, 4000]),
    }
    return pd.concat(tables, names=["rival"])


def sizes(graphs: Path | None) -> pd.DataFrame:
    counts = 10_000, 30_000, 100_000, 300_000, MILLION
    rows = {f"random, {n:,}": alone(random_graph, n) for n in counts}
    with tempfile.TemporaryDirectory() as folder:
        alone(workloads.write_blocked_study, Path(folder), MILLION)
        rows["command, from CSV"] = alone(command, folder)
    return pd.DataFrame(rows).T.rename_axis("job")


def designs(graphs: Path | None) -> pd.DataFrame:
    rows = {"two-stage": workloads.two_stage, "SameGroup": workloads.same_group}
    rows["test, groups of 5,000"] = large_groups
    rows["Nearby, 36 million ties"] = dense_map
    return pd.DataFrame({job: alone(design, make) for job, make in rows.items()}).T.rename_axis(
        "job"
    )


def growth(graphs: Path | None) -> pd.DataFrame:
    cases = {
        "groups in by(), median": (partial(workloads.by_groups, q=0.5), 5, 50),
        "groups in by(), quartiles": (partial(workloads.by_groups, q=[0.25, 0.5, 0.75]), 5, 50),
        "villages in a test": (workloads.spillover_test, 120, 1200),
        "ties of Nearby": (with_ties, 3_600_000, 36_000_000),
        "focal sets in a test": (with_focal_sets, 1, 51),
    }
    rows = {name: alone(in_turns, *case) for name, case in cases.items()}
    return pd.DataFrame(rows).T.rename_axis("what grows")


def beside_release(release: Path) -> pd.DataFrame:
    """The two versions take short turns, and `times` is the median of their ratios."""
    rows = {}
    for workload, turns, repeats in ("small_calls", 41, 5), ("million", 3, 1):
        with ExitStack() as stack:
            both = [
                stack.enter_context(in_version(at, workload, repeats)) for at in (release, ROOT)
            ]
            names = [json.loads(process.stdout.readline()) for process in both]
            for name in names[0]:
                old, new = np.transpose([[seconds_of(name, p) for p in both] for _ in range(turns)])
                rows[name] = np.median([old, new, new / old], axis=1)
    return pd.DataFrame(rows, ["release", "now", "times"]).T.rename_axis("job")


def networks(graphs: Path | None) -> pd.DataFrame:
    cases = [(name, variance) for name in at_hand(graphs) for variance in VARIANCES[name]]
    rows = [alone(social_graph, name, graphs, variance) for name, variance in cases]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(cases, names=["network", "variance"]))


def accuracy(graphs: Path | None) -> pd.DataFrame:
    tables = {name: alone(errors, name, graphs) for name in at_hand(graphs)}
    return pd.concat(tables, names=["network", "variance"])


def at_hand(graphs: Path | None) -> list[str]:
    return list(VARIANCES) if graphs else ["heavy-tailed"]


PARTS: dict[str, Callable[[Path | None], pd.DataFrame]] = {
    "rivals": rivals,
    "sizes": sizes,
    "large-designs": designs,
    "growth": growth,
    "networks": networks,
    "accuracy": accuracy,
}


def machine(with_peers: bool) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = ("numpy", "scipy", "pandas", *(PEERS if with_peers else ()))
    return (
        f"{os.cpu_count()} cores of {names[0] if names else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in packages)
    )


def note_machine(folder: Path, parts: list[str]) -> None:
    """Record what each of these tables is made with, and keep the record of the others."""
    path = folder / "machines.csv"
    known = dict(pd.read_csv(path).to_numpy()) if path.exists() else {}
    known |= {part: f"qeetools {qee.__version__} on {machine(part == 'rivals')}" for part in parts}
    pd.Series(known, name="run").rename_axis("table").to_csv(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", type=Path)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks" / "results")
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    os.environ.update(QEETOOLS_PROGRESS="0", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    note_machine(given.out, [*given.only, *(["release"] if given.release else [])])
    for name in given.only:
        table = PARTS[name](given.graphs)
        table.to_csv(given.out / f"{name}.csv", float_format="%.8g")
        print(table.to_string(), flush=True)
    if given.release:
        table = beside_release(given.release)
        table.to_csv(given.out / "release.csv", float_format="%.8g")
        print(table.to_string())
