import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hob.models.head import Head, Scorer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def random_head(family):
    points = (0.0, 10.0, 69.93, 70.0, 200.0) if family == "grid" else ()
    weights = np.random.default_rng(0).normal(size=(len(points) + 1 if points else 2, 5)).tolist()
    return Head(
        family, tuple(tuple(row[1:]) for row in weights), tuple(row[0] for row in weights), 80.0, points
    )


HEADS = [*map(random_head, ("zie", "gamma", "lognormal", "grid")), Head.of_embeddings(4, 80.0)]
vectors = arrays(
    np.float32,
    4,
    elements=st.floats(-2, 2, width=32) | st.floats(width=32, allow_nan=False, allow_infinity=False),
)


def test_own_embeddings_follow_the_published_formula():
    user, ad = np.array([0.1, -0.7, 0.3, 1.1]), np.array([0.9, 0.4, -0.2, 0.6])
    prices = Scorer(Head.of_embeddings(4, 50.0)).prices(user.tobytes(), ad.tobytes())
    assert prices.pi == pytest.approx(1 / (1 + np.exp(-user[:2] @ ad[:2])), rel=1e-14)
    assert prices.rate == pytest.approx(np.log1p(np.exp(user[2:] @ ad[2:])) / 50, rel=1e-14)


@given(st.sampled_from(HEADS), vectors, vectors, st.floats(0, 1e4))
def test_any_finite_vectors_give_one_sane_bid_alone_and_in_a_batch(head, user, ad, willingness):
    one, many = Scorer(head).prices(user.tobytes(), ad.tobytes()), Scorer(head).many(user, ad[None])
    bid = one.best_bid(willingness)
    assert 0 <= bid <= willingness
    assert 0 <= one.win_probability(bid) <= 1
    assert many.best_bids(willingness) == pytest.approx([bid], abs=1e-9 * willingness)
    assert many.win_probabilities(bid) == pytest.approx([one.win_probability(bid)])


@pytest.mark.parametrize("head", HEADS)
def test_a_head_survives_storage_and_a_change_of_unit(head):
    user = ad = np.full(4, 0.5)
    stored = msgspec.json.decode(msgspec.json.encode(head.rescaled(0.001)), type=Head)
    in_cpm = Scorer(head).prices(user.tobytes(), ad.tobytes()).best_bid(900.0)
    assert Scorer(stored).prices(user.tobytes(), ad.tobytes()).best_bid(0.9) == pytest.approx(in_cpm / 1000)
    assert in_cpm > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bias": (0.0,)}, "6 biases"),
        ({"bias": (float("nan"),) * 6}, "finite"),
        ({"price_scale": 0.0}, "price_scale"),
        ({"points": (0.0, 2.0, 1.0, 3.0, 4.0)}, "rise from 0"),
    ],
)
def test_a_malformed_head_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        Head(**msgspec.structs.asdict(random_head("grid")) | change)
