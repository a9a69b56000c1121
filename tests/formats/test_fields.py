import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.formats.fields import read_mercury_field
from mpo_od.formats.icgem import write_icgem

from support import RESAVINGS, ROOT, damaged

SHADR = """2.44e+03, 2.2032e+04, 0.0, 2, 2, 1, 0.0, 0.0
2, 0, -2.25e-05, 0.0e+00, 1.0e-10, 0.0e+00
2, 1, 1.0e-08, 2.0e-08, 1.0e-10, 1.0e-10
2, 2, 1.25e-05, 3.0e-08, 1.0e-10, 2.0e-10
"""
ICGEM = (ROOT / "data/synthetic-8.gfc").read_text()


def read(folder, content):
    path = folder / "field.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return mpo_od.read_field(path)


def test_shadr_values_and_units(tmp_path):
    field = read(tmp_path, SHADR)
    assert (field.radius_m, field.gm_m3_s2, field.degree) == (2440e3, 2.2032e13, 2)
    assert field.coefficients[:, 2].tolist() == [[-2.25e-5, 1e-8, 1.25e-5], [0, 2e-8, 3e-8]]
    assert field.sigmas[1, 2, 2] == 2e-10


@pytest.mark.parametrize("text", [SHADR, ICGEM], ids=["shadr", "icgem"])
@pytest.mark.parametrize("resave", RESAVINGS)
def test_a_file_as_people_save_it(tmp_path, text, resave):
    clean, resaved = read(tmp_path, text), read(tmp_path, RESAVINGS[resave](text))
    np.testing.assert_array_equal(resaved.parameter_values(), clean.parameter_values())


def test_unnormalised_coefficients_are_converted(tmp_path):
    field = read(tmp_path, SHADR.replace("2, 2, 1, 0.0", "2, 2, 0, 0.0"))
    np.testing.assert_allclose(
        field.coefficients[0, 2], np.array([-2.25e-5, 1e-8, 1.25e-5]) / np.sqrt([5, 5 / 3, 5 / 12])
    )


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "empty"),
        ("hello\n", "line 1: this is neither"),
        (SHADR[: SHADR.index("2, 2, 1.25")], "degree 2, order 2 is missing"),
        (SHADR[:-20], "line 4: 4 values"),
        (SHADR.replace("2.0e-08", "nan"), "line 3: 'nan' is not a finite number"),
        (SHADR.replace("2.44e+03", "2.44e+06"), "line 1: .* gives them in km"),
        (SHADR.replace("2.2032e+04", "2.2032e+13"), "line 1: .* gives them in km"),
        (SHADR.replace("0.0, 2, 2,", "0.0, 99999999, 2,"), "line 1: degree 99999999"),
        (SHADR + "2, 1, 5e-08, 2.0e-08, 1.0e-10, 1.0e-10\n", "line 5: .* other values on line 3"),
        (SHADR + "3, 0, 5e-08, 0, 0, 0\n", "line 5: degree 3, order 0 is outside"),
        (ICGEM.replace("2440000.0", "2440.0"), "gives them in m"),
        (ICGEM.replace("fully_normalized", "schmidt"), r"line \d+: norm schmidt"),
        (ICGEM.replace("tide_free", "mean_tide"), "tide_system mean_tide"),
        (ICGEM.replace("IAU2015", "MSGR"), "rotation_model MSGR"),
        (ICGEM.replace("radius", "size"), "no radius"),
        (ICGEM + "trnd 2 0 1e-11 0 0 0\n", "'trnd' rows are not supported"),
    ],
    ids=range(16),
)
def test_bad_files_name_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(mpo_od.InputError, match=rf"field\.txt.*{message}"):
        read(tmp_path, text)


@given(st.sampled_from([SHADR, ICGEM]), st.integers(0, 2**32))
def test_damage_gives_a_field_or_a_refusal(tmp_path_factory, text, seed):
    try:
        assert np.isfinite(
            read(tmp_path_factory.getbasetemp(), damaged(text, seed)).coefficients
        ).all()
    except mpo_od.InputError as error:
        assert "field.txt" in str(error)


def test_pyshtools_reads_what_is_written(small_run, tmp_path):
    from pyshtools import SHGravCoeffs

    field = small_run.solution.field
    write_icgem(tmp_path / "field.gfc", field)
    for theirs in (
        SHGravCoeffs.from_file(str(tmp_path / "field.gfc"), format="icgem", errors="formal"),
        field.to_pyshtools(),
    ):
        assert (theirs.gm, theirs.r0) == (field.gm_m3_s2, field.radius_m)
        np.testing.assert_array_equal(theirs.coeffs, field.coefficients)
        np.testing.assert_allclose(theirs.errors, field.sigmas, rtol=1e-7)


@pytest.mark.parametrize("name", ["ggmes_50v06", "ggmes_100v08", "jgmess_160a"])
def test_published_fields_read_as_in_pyshtools(outside, name):
    from pyshtools import SHGravCoeffs

    path = outside / f"data/gravity/{name}_sha.tab"
    ours, theirs = read_mercury_field(path), SHGravCoeffs.from_file(str(path), header_units="km")
    np.testing.assert_array_equal(ours.coefficients, theirs.coeffs)
    assert (ours.gm_m3_s2, ours.radius_m) == pytest.approx((theirs.gm, theirs.r0), rel=1e-15)


def test_the_earths_field_is_read_but_not_taken_for_mercurys(outside):
    assert (
        mpo_od.read_field(outside / "data/formats/JGM3.gfc").coefficients[0, 2, 0]
        == -0.484169548456e-3
    )
    with pytest.raises(mpo_od.InputError, match="not a field of Mercury"):
        read_mercury_field(outside / "data/formats/JGM3.gfc")
