"""A head's outputs for one impression: compiled where the install found a C compiler, else in NumPy."""

import numpy as np


def mix_in_numpy(weights: bytes, dimension: int, user: bytes, ad: bytes, /) -> list[float]:
    """`weights` has a row of float64 for each output: a weight for each of `user * ad`, then a bias.

    The vectors are both little-endian float32, or both float64.
    """
    fits = dimension > 0 and len(user) == len(ad) and len(user) in (4 * dimension, 8 * dimension)
    if not fits or len(weights) % (8 * (dimension + 1)):
        raise ValueError("the vectors do not fit the weights")
    dtype = "<f4" if len(user) == 4 * dimension else "<f8"
    rows = np.frombuffer(weights).reshape(-1, dimension + 1)
    products = np.frombuffer(user, dtype).astype(np.float64) * np.frombuffer(ad, dtype)
    outputs: list[float] = (rows[:, :-1].dot(products) + rows[:, -1]).tolist()
    return outputs


try:
    from hob.bidding._kernel import mix as mix
except ImportError:
    mix = mix_in_numpy

COMPILED = mix is not mix_in_numpy
