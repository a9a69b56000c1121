from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpo_od
from mpo_od.arcs.plan import ArcSettings
from mpo_od.environment.stations import STATIONS
from mpo_od.ingest.counts import joined_counts
from mpo_od.tracking.series import Series


def path_m(times):
    return 1e3 * np.sin(times / 300)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(1, 200))
def test_a_joined_count_is_the_change_of_path_over_its_own_length(seed, wanted_s):
    rng = np.random.default_rng(seed)
    ends = 5.0 * np.flatnonzero(rng.random(400) < 0.97)
    ones = np.ones(len(ends))
    series = Series(STATIONS["DSS-25"], ends, 5 * ones, (path_m(ends) - path_m(ends - 5)) / 5, ones)
    longer, lasts = joined_counts(series, wanted_s * ones)
    changes = path_m(longer.end_times) - path_m(longer.end_times - longer.counts_s)
    np.testing.assert_allclose(longer.values, changes / longer.counts_s, atol=1e-12)
    np.testing.assert_allclose(longer.sigmas, np.sqrt(5 / longer.counts_s))
    assert (
        longer.counts_s.sum() == series.counts_s.sum() and (ends[lasts] == longer.end_times).all()
    )
    assert min(wanted_s, 50) - 5 < longer.counts_s.max() < wanted_s + 5


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(-30, 270), st.floats(0.01, 40)), min_size=1, max_size=6))
def test_no_arc_crosses_a_break_and_none_is_a_scrap(hours):
    start = mpo_od.Epoch.parse("2012-03-01")
    spans = [(round(3600 * first), round(3600 * (first + length))) for first, length in hours]
    breaks = [[(start + time).isoformat() for time in span] for span in spans]
    arcs = ArcSettings(start="2012-03-01", days=10, length_h=48, breaks=breaks)
    boundaries, dark = arcs.boundaries(), arcs.break_spans()
    assert (boundaries[0], boundaries[-1], len(boundaries)) == (0, 864_000, arcs.count + 1)
    for arc in (arc for arc in pairwise(boundaries) if arc not in dark):
        assert 3599 <= arc[1] - arc[0] <= 49 * 3600
        assert all(last <= arc[0] or first >= arc[1] for first, last in spans)


def test_a_break_that_ends_before_it_begins_is_refused():
    with pytest.raises(mpo_od.InputError, match="must end after"):
        mpo_od.Scenario().changed({"arcs.breaks": [["2012-03-02", "2012-03-01"]]})
