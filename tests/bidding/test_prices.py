"""Every distribution's best bid, against exact cases and brute force."""

import csv
from math import inf
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from hob.bidding.gamma import Gamma
from hob.bidding.grid import Grid, ManyGrid
from hob.bidding.lognormal import LogNormal
from hob.bidding.zie import TINY, ManyZie, Zie, peak_in_scipy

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


def test_zie_matches_the_cases_solved_at_60_digits():
    with Path(__file__).with_name("zie-bids.csv").open() as file:
        cases = np.array(list(csv.reader(file))[1:], dtype=float)
    willingness, pi, rate, expected = cases.T
    one_by_one = np.array([Zie(p, r).best_bid(w) for w, p, r, _ in cases.tolist()])
    assert len(cases) == 168
    with_no_kernel = np.array([peak_in_scipy(p, r, w) for w, p, r, _ in cases.tolist()])
    for bids in (one_by_one, with_no_kernel, ManyZie(pi, rate).best_bids(willingness)):
        assert (np.abs(bids - expected) <= 1e-9 * willingness).all()


@settings(max_examples=400)
@given(pis, any_amount, any_amount)
def test_the_kernel_bids_what_an_install_without_it_does(pi, rate, willingness):
    assume(min(willingness, rate * willingness) > 1e-300)  # Subnormal numbers have too few digits.
    expected = peak_in_scipy(pi, rate, willingness)
    assert Zie(pi, rate).best_bid(willingness) == pytest.approx(expected, rel=0, abs=1e-9 * willingness)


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


@pytest.mark.parametrize("pi", [0.0, 1e-9, 5e-6])
def test_zie_rises_across_its_change_of_formula(pi):
    willingness = TINY * (1 + np.linspace(-1e-7, 1e-7, 101))
    assert (np.diff([Zie(pi, 1.0).best_bid(w) for w in willingness]) > 0).all()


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
