"""The zero-inflated exponential: P(price ≤ b) = 1 − (1 − π)·exp(−λb).

With x = λ·bid, t = λ·willingness and q = 1 − π, surplus peaks where exp(x) = q·(1 + t − x). The paper solves
that as x = 1 + t − ω(1 + t − ln q), which cancels to nothing when t is large. As ω(z) + ln ω(z) = z, the same
root is x = ln(q·ω), which does not. For tiny t both lose their digits, and exp(x) ≈ 1 + x + x²/2 takes over.
Surplus has one peak, so the best bid within a floor and a cap is that peak, clipped.
"""

from math import expm1, inf, log, sqrt

import numpy as np
from scipy.special import wrightomega

from hob.bidding.prices import Floats, Numbers

# Either side of this t, the form in use is within 1e-10 of the willingness.
TINY = 1e-5
# Keeps t finite. Past it, the bid is under 1e-296 of the willingness whatever t is.
HUGE = 1e300


def peak_in_scipy(pi: float, rate: float, willingness: float, /) -> float:
    """The best bid with no floor and no cap."""
    t, q = min(rate * willingness, HUGE), 1.0 - pi
    slope_at_zero = q * t - pi
    if not slope_at_zero > 0.0:
        return 0.0
    if t < TINY:
        return 2.0 * slope_at_zero / (1.0 + q + sqrt((1.0 + q) ** 2 + 2.0 * slope_at_zero)) / rate
    return log(q * wrightomega(1.0 + t - log(q))) / rate


try:
    from hob.bidding._kernel import zie_peak as peak
except ImportError:
    peak = peak_in_scipy


class Zie:
    __slots__ = ("pi", "rate")

    def __init__(self, pi: float, rate: float) -> None:
        self.pi = pi
        self.rate = rate

    def __repr__(self) -> str:
        return f"Zie(pi={self.pi!r}, rate={self.rate!r})"

    def best_bid(self, willingness: float, floor: float = 0.0, cap: float = inf) -> float:
        bid = peak(self.pi, self.rate, willingness)
        return floor if bid < floor else cap if bid > cap else bid

    def win_probability(self, bid: float) -> float:
        return self.pi - (1.0 - self.pi) * expm1(-self.rate * bid)


class ManyZie:
    def __init__(self, pi: Numbers, rate: Numbers) -> None:
        self.pi = np.asarray(pi, dtype=np.float64)
        self.rate = np.asarray(rate, dtype=np.float64)

    def best_bids(self, willingness: Numbers, floor: Numbers = 0.0, cap: Numbers = inf) -> Floats:
        # Every branch is computed for every row, and the rows where one misbehaves do not select it.
        with np.errstate(all="ignore"):
            t = np.minimum(self.rate * willingness, HUGE)
            q = 1.0 - self.pi
            slope_at_zero = q * t - self.pi
            x = np.log(q * wrightomega(1.0 + t - np.log(q)))
            if (tiny := t < TINY).any():
                series = 2.0 * slope_at_zero / (1.0 + q + np.sqrt((1.0 + q) ** 2 + 2.0 * slope_at_zero))
                x = np.where(tiny, series, x)
            peak = np.where(slope_at_zero > 0.0, x / self.rate, 0.0)
        return np.asarray(np.minimum(np.maximum(peak, floor), cap))

    def win_probabilities(self, bids: Numbers) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.pi - (1.0 - self.pi) * np.expm1(-self.rate * bids))
