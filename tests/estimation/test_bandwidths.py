"""The default bandwidth against the rule that is best for a normal density."""

import numpy as np
import pytest
import reference
from scipy import integrate, stats

import qeetools as qee


def normal_reference_constant(kernel):
    """(8 sqrt(pi) R / (3 v^2))^(1/5), for roughness R and variance v (Silverman 1986)."""

    def integral(function):
        return integrate.quad(function, -10, 10, points=[-1, 1])[0]

    roughness = integral(lambda t: kernel(t) ** 2)
    variance = integral(lambda t: t**2 * kernel(t))
    return (8 * np.sqrt(np.pi) * roughness / (3 * variance**2)) ** 0.2


@pytest.mark.parametrize("name", reference.KERNELS)
@pytest.mark.parametrize("shape", [stats.uniform(), stats.t(2)], ids=["by sd", "by quartiles"])
def test_bandwidth_against_the_kernels_roughness_and_variance(name, shape):
    rng = np.random.default_rng(0)
    values, weights = shape.rvs(500, random_state=rng), rng.integers(1, 5, 500)
    repeated = np.repeat(values, weights)
    quartiles = np.quantile(repeated, [0.25, 0.75], method="inverted_cdf")
    scale = min(repeated.std(), np.ptp(quartiles) / 1.349)
    size = weights.sum() ** 2 / (weights @ weights)
    constant = round(normal_reference_constant(reference.KERNELS[name]), 2)

    law = qee.Distribution(values, weights)
    assert law.bandwidth(name) == pytest.approx(constant * scale * size**-0.2)
    assert law.bandwidth(name, size=32) == pytest.approx(constant * scale / 2)
    h = constant * scale * size**-0.2
    heights = reference.KERNELS[name]((repeated - 0.4) / h) / h
    assert law.density(0.4, name) == pytest.approx(heights.mean())


def test_the_bandwidth_of_a_short_tailed_outcome_far_from_zero_rests_on_its_deviation():
    y = 100 + np.arange(1000) / 1000
    assert qee.Distribution(y).bandwidth() == pytest.approx(2.34 * y.std() * 1000**-0.2)
