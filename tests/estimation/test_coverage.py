"""A short, seeded run of the benchmark of designs. `make coverage-benchmark` is the whole of it."""

import numpy as np
import pytest
from designs import measure

pytestmark = pytest.mark.slow

RUNS = 250
MARGIN = 3 * np.sqrt(0.05 * 0.95 / RUNS)


def run(family, name, *methods):
    return measure(family, name, methods, RUNS, seed=0).set_index("method")


@pytest.mark.parametrize(
    "family, name",
    [
        ("clusters", "3 of 12 treated"),
        ("clusters", "12 schools, median"),
        ("covariates", "40 schools, 8 of the school"),
        ("covariates", "40 schools, the district"),
        ("covariates", "60 cliques, 12 of the village"),
        ("blocks", "pairs, opposed"),
        ("blocks", "Horvitz-Thompson near 100"),
        ("designs", "20 pairs of schools"),
        ("designs", "two stages, fixed within"),
    ],
)
def test_the_default_covers_and_is_not_idly_wide(family, name):
    row = run(family, name, "conservative").iloc[0]
    assert row["refused"] == 0 and row["coverage"] > 0.95 - MARGIN
    assert row["width"] < 2


@pytest.mark.parametrize("name", ["14 events in 400", "lognormal Gini", "tail mean past a jump"])
def test_where_it_cannot_cover_it_does_not_miss_in_silence(name):
    row = run("shapes", name, "conservative").iloc[0]
    assert row["silent"] < 0.05 + MARGIN and row["warned"] > 0.5


def test_a_level_that_lacks_the_elite_schools_does_not_miss_in_silence():
    row = run("covariates", "30 schools, 3 elite", "conservative").iloc[0]
    assert row["silent"] < 0.05 + MARGIN < 1 - row["coverage"]


def test_the_grouped_variance_covers_and_is_narrower_where_ignoring_the_groups_fails():
    table = run("networks", "villages, spillover", "conservative", "grouped", "independent")
    assert table["coverage"]["grouped"] > 0.95 - MARGIN > table["coverage"]["independent"]
    assert table["width"]["grouped"] < table["width"]["conservative"]
