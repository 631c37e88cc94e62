"""With covariates and no network, the variance is a regression's sandwich with HC2 residuals."""

import numpy as np
import pandas as pd
import pytest
from builders import experiment, two_groups

import qeetools as qee


def test_against_the_sandwich_of_a_regression_in_each_arm():
    rng, size = np.random.default_rng(0), 400
    x = rng.normal(size=(size, 60))  # the same in both arms, so that the weights stay equal
    outcomes = x.sum(axis=1) / 4 + rng.normal(size=(2, size)) * (1 + np.abs(x[:, 0]))
    columns = {f"x{j}": np.tile(column, 2) for j, column in enumerate(x.T)}
    found = two_groups(*outcomes, **columns).mean_effect().std_error[0] ** 2

    regressors = np.column_stack([np.ones(size), x - x.mean(axis=0)])
    solver = np.linalg.pinv(regressors)
    hat = regressors @ solver
    squares = (solver[0] * (outcomes - outcomes @ hat)) ** 2
    hc0, hc2, hc3 = ((squares / (1 - np.diag(hat)) ** power).sum() for power in (0, 1, 2))
    # The package's ridge, and its leaving out the intercept's leverage, each weigh about 1 / size.
    assert found == pytest.approx(hc2, rel=3 / size)
    assert hc0 < 0.9 * hc2 and hc3 > 1.1 * hc2


@pytest.mark.filterwarnings("ignore:The effect on the mean rests on a few")
@pytest.mark.parametrize("attribute", ["mean", "share"])
def test_against_the_formula_written_out_with_unequal_weights(attribute):
    rng, n = np.random.default_rng(1), 300
    x = np.column_stack([rng.lognormal(size=n), rng.normal(size=(n, 2))])
    p = rng.uniform(0.3, 0.7, n)
    treated, y = rng.random(n) < p, x.sum(axis=1) + rng.normal(size=n) * x[:, 0]
    units = pd.DataFrame(x, columns=list("abc")).assign(w=treated, y=y, p=p)
    comparison = experiment(units, p="p").compare("y", exposure=qee.Own(), covariates=list("abc"))
    if attribute == "mean":
        effect, values = comparison.mean_effect(), y
    else:
        effect, values = comparison.distribution_effect(1.0), y <= 1.0

    scores = np.zeros(n)
    for sign, arm, law in zip((1, -1), (treated, ~treated), comparison.distributions):
        rows = np.flatnonzero(arm)[np.argsort(y[arm])]
        centred = x[rows] - law.weights @ x[rows]
        weighted = centred.T * law.weights
        ridge = np.cov(x.T, bias=True) / len(rows)  # worth one observation
        hat = centred @ np.linalg.inv(weighted @ centred + ridge) @ weighted
        influence = values[rows] - law.weights @ values[rows]
        residuals = (influence - hat @ influence) / np.sqrt(1 - np.diag(hat))
        scores[rows] = sign * n * law.weights * residuals
    assert effect.std_error[0] == pytest.approx(np.sqrt(scores.var() / n), rel=1e-9)
