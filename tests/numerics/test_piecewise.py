import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev

from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.piecewise import Piecewise


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 7), st.integers(1, 8))
def test_values_in_any_order_match_numpy(seed, segments, components, terms):
    rng = np.random.default_rng(seed)
    breaks = np.cumsum(rng.uniform(0.5, 2, segments + 1))
    table = Piecewise(breaks, rng.normal(size=(segments, components, terms)))
    times = np.append(rng.uniform(breaks[0] - 0.1, breaks[-1] + 0.1, 20), breaks)
    for time, value in zip(times, table(times), strict=True):
        k = np.clip(np.searchsorted(breaks, time, "right") - 1, 0, segments - 1)
        point = 2 * (time - breaks[k]) / (breaks[k + 1] - breaks[k]) - 1
        np.testing.assert_allclose(
            value, chebyshev.chebval(point, table.coefficients[k].T), atol=1e-10
        )


def test_derivative_and_integral_of_a_sine():
    breaks, times = np.array([0.0, 1.0, 2.5, 3.0]), np.linspace(0, 3, 50)
    nodes = gauss_rule(14).times(breaks[:-1], breaks[1:])
    table = Piecewise.through_gauss_nodes(breaks, np.sin(nodes)[:, :, None])
    np.testing.assert_allclose(table.derivative(times)[:, 0], np.cos(times), atol=1e-11)
    np.testing.assert_allclose(
        table.integral.integral(times)[:, 0], times - np.sin(times), atol=1e-13
    )


def test_a_small_shift_of_a_large_time_keeps_its_digits():
    line = Piecewise(np.array([1e9, 1e9 + 2]), np.array([[[1.0, 1.0]]]))
    assert abs(line(np.array([1e9]), 1e-10)[0, 0] - 1e-10) < 1e-15
