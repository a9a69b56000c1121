import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpo_od.analysis.wording import estimate, number, quantity, with_sigma


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (quantity(1110.0, "m"), "1.11 km"),
        (quantity(4.09e-3, "m/s"), "4.09 mm/s"),
        (quantity(9.9996e-4, "m"), "1.00 mm"),
        (number(1112.0), "1110"),
        (number(-3.21e-8, 2), "−3.2×10⁻⁸"),
        (with_sigma(0.429510136, 0.16), "0.43 ± 0.16"),
        (with_sigma(-2.250449e-5, 1.04e-8), "(−2.2504 ± 0.0010)×10⁻⁵"),
        (with_sigma(12345.6, 249.0), "12350 ± 250"),
        (estimate("GM", 2.20318686911e13, 8.6e5), "22031.86869 ± 0.00086 km³/s²"),
        (estimate("obliquity", 5.934e-4, 2.3e-5), "2.040 ± 0.079 arcmin"),
    ],
)
def test_numbers_read_as_in_a_paper(text, expected):
    assert text == expected


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(-1e3, 1e3), st.floats(1e-6, 1e3), st.integers(-20, 20))
def test_a_value_and_its_sigma_survive_the_rounding(value, sigma, power):
    value, sigma = value * 10.0**power, sigma * 10.0**power
    plain = with_sigma(value, sigma).translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789"))
    ours, theirs, exponent = re.fullmatch(r"\(?(\S+) ± ([\d.]+)(?:\)×10(\S+))?", plain).groups()
    assert len(ours.partition(".")[2]) == len(theirs.partition(".")[2])
    for text, number_ in ((ours, value), (theirs, sigma)):
        assert abs(float(text) * 10.0 ** int(exponent or 0) - number_) <= 0.051 * sigma
