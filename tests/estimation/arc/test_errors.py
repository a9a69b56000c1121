import numpy as np
import pytest

from mpo_od.estimation.arc.errors import GlobalCovariance
from mpo_od.numerics.arrays import norm


@pytest.mark.parametrize("own_share", [1.0, 1e-3, 1e-7])
def test_a_large_covariance_keeps_four_digits_however_its_terms_cancel(own_share):
    rng, size = np.random.default_rng(2), 1024
    correlations = own_share * np.triu(rng.normal(size=(size, size)))
    correlations[:, -1] = 30.0  # an error that all parameters share, and the rows do not feel
    correlations[5] = 0.0  # a fixed one
    rows, units = rng.normal(size=(7, size)), 10 ** rng.uniform(-12, 3, size)
    rows[:, 5] = 0.0
    rows[:, 0] -= rows.sum(axis=1)
    known = GlobalCovariance(
        tuple(map(str, range(size))), np.asfortranarray(units[:, None] * correlations)
    )
    exact = rows @ correlations
    found = known.times_factor(rows / units)
    np.testing.assert_allclose(norm(found), norm(exact), rtol=1e-4, atol=0)
    assert (norm(found - exact) < 3e-3 * norm(exact)).all()
