"""What a row says of the price, and the likelihood of that, against the distributions that are served."""

import numpy as np
import polars as pl
import pytest

from hob.errors import UserError
from hob.models.head import Head, Scorer
from hob.training.axis import POINTS, Axis
from hob.training.likelihood import total_nll
from hob.training.observations import BOUND, SEEN, Observations, Seen, observe


@pytest.mark.parametrize(
    ("price", "floor", "bid", "won", "expected"),
    [
        (3.0, None, None, None, [(Seen.EXACTLY, 3.0)]),
        (3.0, 1.0, 2.0, False, [(Seen.EXACTLY, 3.0)]),
        (0.0, None, None, None, [(Seen.AT_MOST, 0.0)]),
        (1.0, 1.0, None, None, [(Seen.AT_MOST, 1.0)]),
        (None, 1.0, 2.0, True, [(Seen.AT_MOST, 2.0)]),
        (None, 1.0, 2.0, False, [(Seen.ABOVE, 2.0)]),
        (None, None, 2.0, None, [(Seen.ABOVE, 2.0)]),
        (0.0, None, 2.0, False, [(Seen.ABOVE, 2.0)]),
        (None, 3.0, 2.0, False, []),
        (None, None, None, True, []),
    ],
)
def test_what_a_row_says(price, floor, bid, won, expected):
    schema = {"price": pl.Float64, "floor": pl.Float64, "bid": pl.Float64, "won": pl.Boolean}
    frame = pl.DataFrame([(price, floor, bid, won)], schema, orient="row")
    assert observe(frame).select(SEEN, BOUND).rows() == expected


def test_a_log_with_no_price_or_outcome_is_refused():
    with pytest.raises(UserError, match=r"needs a 'price' column.*has payprice"):
        observe(pl.DataFrame({"payprice": [1.0]}))


@pytest.mark.parametrize("family", ["zie", "gamma", "lognormal", "grid"])
def test_the_likelihood_is_that_of_the_served_distribution(family):
    rng = np.random.default_rng(0)
    axis = Axis.of(rng.exponential(80, 1000), grid=family == "grid")
    outputs = rng.normal(0, 0.5, POINTS + 1 if axis.points else 2)
    head = Head(family, ((0.0,),) * len(outputs), tuple(outputs), axis.scale, axis.points)
    cdf = Scorer(head).prices(bytes(8), bytes(8)).win_probability
    for bound in (3.3, 61.7, 250.1):
        density = (cdf(bound + 1e-5) - cdf(bound)) / 1e-5
        for seen, expected in zip(Seen, (density, cdf(bound), 1 - cdf(bound)), strict=True):
            nll = total_nll(family, axis, outputs[None], Observations(np.int8([seen]), np.array([bound])))
            assert np.exp(-nll) == pytest.approx(expected, rel=1e-3)
