"""Every distribution's best bid, against exact cases and brute force."""

from math import inf

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hob.bidding.gamma import Gamma
from hob.bidding.grid import Grid, ManyGrid
from hob.bidding.lognormal import LogNormal
from hob.bidding.zie import ManyZie, Zie

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def magnitudes(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


shares = st.floats(0, 1)
pis = shares | magnitudes(-20, 0) | magnitudes(-16, 0).map(lambda q: 1 - q)
any_amount = st.floats(0, 1.7e308) | magnitudes(-12, 12)


def zie(pi, rate):
    return Zie(pi, rate), ManyZie(np.array([pi]), np.array([rate]))


def both_forms(family):
    return lambda *parameters: (family(*parameters), family(*np.array(parameters)[:, None]))


@st.composite
def grids(draw):
    bins = draw(st.lists(st.tuples(st.floats(0.01, 3), shares), min_size=2, max_size=12))
    widths, masses = np.array(bins).T
    points = widths.cumsum() - widths[0]
    cdf = masses.cumsum() / (masses.sum() + 0.1)
    return Grid(points.tolist(), cdf.tolist()), ManyGrid(points, cdf)


smooth = (
    st.builds(zie, pis, magnitudes(-4, 4))
    | st.builds(both_forms(Gamma), magnitudes(-1.7, 1.7), magnitudes(-4, 4))
    | st.builds(both_forms(LogNormal), st.floats(-9, 9), magnitudes(-1.7, 1.7))
)


@settings(max_examples=400)
@given(pis, any_amount, any_amount, any_amount)
@example(0.0, 5e-324, 0.6, 0.6)
def test_zie_is_bounded_and_never_decreases_for_any_input(pi, rate, first, second):
    low, high = sorted((first, second))
    one, many = zie(pi, rate)
    for bids in ([one.best_bid(low), one.best_bid(high)], many.best_bids(np.array([low, high]))):
        assert 0 <= bids[0] <= low
        assert 0 <= bids[1] <= high
        assert bids[0] <= bids[1] + 1e-10 * low
        assert 0 <= one.win_probability(float(bids[1])) <= 1


@settings(max_examples=300)
@given(smooth, magnitudes(-4, 4), shares, shares)
def test_no_bid_between_floor_and_cap_does_better(forms, willingness, floor_share, cap_share):
    one, many = forms
    floor = willingness * floor_share**3
    cap = floor + 2 * cap_share * willingness
    top = min(cap, willingness)
    bid = one.best_bid(willingness, floor, cap)
    rivals = floor + (top - floor) * np.append(np.linspace(0, 1, 500), np.geomspace(1e-9, 1, 500))
    best = ((willingness - rivals) * many.win_probabilities(rivals)).max()
    assert floor <= bid <= top
    assert (willingness - bid) * one.win_probability(bid) >= best * (1 - 1e-9) - 1e-15 * willingness
    assert many.best_bids(willingness, floor, cap) == pytest.approx([bid], abs=1e-9 * willingness)


@given(smooth | grids())
def test_bids_rise_with_willingness_over_the_whole_range(forms):
    willingness = np.append(0.0, np.geomspace(1e-30, 1e30, 200))
    bids = forms[1].best_bids(willingness)
    assert ((bids >= 0) & (bids <= willingness)).all()
    assert (np.diff(bids) >= -1e-9 * bids[1:]).all()


@given(grids(), st.floats(0, 30), shares, st.floats(0, 30) | st.just(inf))
def test_a_grid_bids_the_best_of_its_points_the_floor_and_the_cap(forms, willingness, floor_share, room):
    one, many = forms
    floor = willingness * floor_share**3
    cap = floor + room
    rivals = np.clip([*one.points, floor, cap], floor, min(cap, willingness))
    best = ((willingness - rivals) * np.interp(rivals, one.points, one.cdf)).max()
    for bid in (one.best_bid(willingness, floor, cap), many.best_bids(willingness, floor, cap).item()):
        assert bid in rivals
        assert (willingness - bid) * one.win_probability(bid) == pytest.approx(best)


def test_a_grid_bids_exactly_on_a_spike():
    spiked = ManyGrid(np.array([0, 69.99, 70, 300]), np.array([0, 0.2, 0.7, 1]))
    assert set(spiked.best_bids(np.linspace(80, 400, 5000))) == {70}
