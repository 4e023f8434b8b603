import os
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hob.models import mixing


@pytest.fixture(scope="module", params=["compiled", "in NumPy"])
def mix(request):
    if request.param == "in NumPy":
        return mixing.mix_in_numpy
    if not mixing.COMPILED:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the kernel was not compiled")
    return mixing.mix


@given(st.data(), st.integers(1, 40), st.integers(1, 5), st.sampled_from(["<f4", "<f8"]))
def test_outputs_are_those_of_exact_arithmetic(mix, data, dimension, outputs, dtype):
    numbers = st.floats(-1e6, 1e6, width=32)
    weights = data.draw(arrays(np.float64, (outputs, dimension + 1), elements=numbers))
    user, ad = data.draw(arrays(dtype, (2, dimension), elements=numbers))
    products = [Fraction(u) * Fraction(a) for u, a in zip(user.tolist(), ad.tolist(), strict=True)]
    found = mix(weights.tobytes(), dimension, user.tobytes(), ad.tobytes())
    for output, row in zip(found, weights.tolist(), strict=True):
        terms = [Fraction(weight) * product for weight, product in zip(row, [*products, 1], strict=True)]
        assert abs(Fraction(output) - sum(terms)) <= 1e-14 * sum(map(abs, terms))


def test_the_largest_float32_vectors_do_not_overflow(mix):
    largest = np.finfo(np.float32).max
    assert mix(np.array([1.0, 0.0]).tobytes(), 1, largest.tobytes(), largest.tobytes()) == [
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
def test_sizes_that_do_not_fit_are_refused(mix, weights, dimension, user, ad):
    with pytest.raises(ValueError, match="do not fit"):
        mix(bytes(weights), dimension, bytes(user), bytes(ad))
