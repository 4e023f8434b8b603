"""The functions of `_kernel.c` in NumPy and SciPy, for installs with no C compiler.

The paper solves the equation of `zie.py` as x = 1 + t − ω(1 + t − ln q), which cancels to nothing when t is
large. As ω(z) + ln ω(z) = z, the same root is x = ln(q·ω), which does not. For tiny t both lose their digits,
and exp(x) ≈ 1 + x + x²/2 takes over.
"""

from math import log, sqrt

import numpy as np
from scipy.special import wrightomega

# Either side of this t, the form in use is within 1e-10 of the willingness.
TINY = 1e-5
# Keeps t finite. Past it, the bid is under 1e-296 of the willingness whatever t is.
HUGE = 1e300


def mix(weights: bytes, dimension: int, user: bytes, ad: bytes, /) -> list[float]:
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


def zie_peak(pi: float, rate: float, willingness: float, /) -> float:
    """The best bid with no floor and no cap."""
    t, q = min(rate * willingness, HUGE), 1.0 - pi
    slope_at_zero = q * t - pi
    if not slope_at_zero > 0.0:
        return 0.0
    if t < TINY:
        return 2.0 * slope_at_zero / (1.0 + q + sqrt((1.0 + q) ** 2 + 2.0 * slope_at_zero)) / rate
    return log(q * wrightomega(1.0 + t - log(q))) / rate


def zie_peaks(rows: bytes, /) -> bytes:
    """`zie_peak` of each row of three float64."""
    if len(rows) % (3 * 8):
        raise ValueError("a row has three numbers")
    pi, rate, willingness = np.frombuffer(rows).reshape(-1, 3).T
    # Every branch is computed for every row, and the rows where one misbehaves do not select it.
    with np.errstate(all="ignore"):
        t, q = np.minimum(rate * willingness, HUGE), 1.0 - pi
        slope_at_zero = q * t - pi
        series = 2.0 * slope_at_zero / (1.0 + q + np.sqrt((1.0 + q) ** 2 + 2.0 * slope_at_zero))
        x = np.where(t < TINY, series, np.log(q * wrightomega(1.0 + t - np.log(q))))
        return np.where(slope_at_zero > 0.0, x / rate, 0.0).tobytes()
