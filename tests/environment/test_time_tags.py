import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.environment.time_tags import (
    NANO,
    TagError,
    as_epoch,
    from_offsets,
    offsets,
    parse_tags,
    utc_texts,
)


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB", "GPS"])
@pytest.mark.parametrize(
    "text", ["2015-06-30T23:59:59.25", "2015-182T00:00:00.5", "1 Mar 2031 04:05:06"]
)
def test_tags_are_the_instants_of_epochs(text, scale):
    assert abs(as_epoch(parse_tags([text], scale)[0]) - mpo_od.Epoch.parse(text, scale)) < 2e-9


def test_a_leap_second_is_a_second_long_and_is_written_back():
    texts = [
        f"{date}.500000000"
        for date in ("2015-06-30T23:59:59", "2015-06-30T23:59:60", "2015-07-01T00:00:00")
    ]
    tags = parse_tags(texts, "UTC")
    assert np.diff(tags).tolist() == [NANO, NANO]
    assert utc_texts(tags) == texts
    days = erfa.taitt(*erfa.utctai(*erfa.dtf2d("UTC", 2015, 6, 30, 23, 59, 60.5)))
    assert tags[1] / NANO == pytest.approx(((days[0] - 2451545) + days[1]) * 86400, abs=1e-6)


@given(st.integers(-(10**17), 3 * 10**18), st.booleans())
def test_offsets_and_texts_go_there_and_back(tag, tdb):
    tags, epoch = np.array([tag]), as_epoch(tag) + -4000.25
    assert abs(from_offsets(epoch, offsets(tags, epoch, tdb=tdb), tdb=tdb) - tags) <= 1
    assert parse_tags(utc_texts(tags), "UTC") == tags


@pytest.mark.parametrize(
    "text", ["2015-02-30T00:00:00", "2015-03-01T23:59:60", "NaT", "2015", "9999-01-01"]
)
def test_a_bad_date_is_found_among_good_ones(text):
    with pytest.raises(TagError) as caught:
        parse_tags(["2015-01-01T00:00:00", text], "UTC")
    assert caught.value.index == 1
