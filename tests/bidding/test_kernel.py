"""The compiled kernel and its twin, against exact arithmetic and each other."""

import csv
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hob.bidding import kernel as installed
from hob.bidding import kernel_twins
from tests.bidding.test_prices import any_amount, pis

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module", params=["compiled", "twin"])
def kernel(request):
    if request.param == "twin":
        return kernel_twins
    if not installed.COMPILED:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the kernel was not compiled")
    return installed


def peaks(kernel, rows):
    """One by one, and all at once."""
    rows = np.array(rows, dtype=float)
    return np.array(
        [[kernel.zie_peak(*row) for row in rows.tolist()], np.frombuffer(kernel.zie_peaks(rows.tobytes()))]
    )


def test_zie_matches_the_cases_solved_at_60_digits(kernel):
    with Path(__file__).with_name("zie-bids.csv").open() as file:
        willingness, pi, rate, expected = np.array(list(csv.reader(file))[1:], dtype=float).T
    assert len(expected) == 168
    assert (np.abs(peaks(kernel, np.c_[pi, rate, willingness]) - expected) <= 1e-9 * willingness).all()


@settings(max_examples=400)
@given(pis, any_amount, any_amount)
@example(0.0, 1e300, 1e300)
def test_every_way_to_the_zie_bid_agrees(kernel, pi, rate, willingness):
    assume(min(willingness, rate * willingness) > 1e-300)  # Subnormal numbers have too few digits.
    expected = kernel_twins.zie_peak(pi, rate, willingness)
    assert (np.abs(peaks(kernel, [(pi, rate, willingness)]) - expected) <= 1e-9 * willingness).all()


@pytest.mark.parametrize("pi", [0.0, 1e-9, 5e-6])
def test_zie_rises_across_the_twins_change_of_formula(kernel, pi):
    willingness = kernel_twins.TINY * (1 + np.linspace(-1e-7, 1e-7, 101))
    assert (np.diff(peaks(kernel, [(pi, 1.0, each) for each in willingness])) > 0).all()


def test_only_whole_rows_are_solved(kernel):
    assert kernel.zie_peaks(b"") == b""
    with pytest.raises(ValueError, match="three numbers"):
        kernel.zie_peaks(bytes(32))


@given(st.data(), st.integers(1, 40), st.integers(1, 5), st.sampled_from(["<f4", "<f8"]))
def test_outputs_are_those_of_exact_arithmetic(kernel, data, dimension, outputs, dtype):
    numbers = st.floats(-1e6, 1e6, width=32)
    weights = data.draw(arrays(np.float64, (outputs, dimension + 1), elements=numbers))
    user, ad = data.draw(arrays(dtype, (2, dimension), elements=numbers))
    products = [Fraction(u) * Fraction(a) for u, a in zip(user.tolist(), ad.tolist(), strict=True)]
    found = kernel.mix(weights.tobytes(), dimension, user.tobytes(), ad.tobytes())
    for output, row in zip(found, weights.tolist(), strict=True):
        terms = [Fraction(weight) * product for weight, product in zip(row, [*products, 1], strict=True)]
        assert abs(Fraction(output) - sum(terms)) <= 1e-14 * sum(map(abs, terms))


def test_the_largest_float32_vectors_do_not_overflow(kernel):
    largest = np.finfo(np.float32).max
    assert kernel.mix(np.array([1.0, 0.0]).tobytes(), 1, largest.tobytes(), largest.tobytes()) == [
        float(largest) ** 2
    ]


@pytest.mark.parametrize(
    ("weights", "dimension", "user", "ad"),
    [
        (24, 2, 8, 16),
        (24, 2, 16, 8),
        (24, 2, 0, 0),
        (24, 2, 9, 9),
        (24, 2, 4, 4),
        (32, 2, 8, 8),
        (24, 0, 8, 8),
    ],
)
def test_sizes_that_do_not_fit_are_refused(kernel, weights, dimension, user, ad):
    with pytest.raises(ValueError, match="do not fit"):
        kernel.mix(bytes(weights), dimension, bytes(user), bytes(ad))
