"""The zero-inflated exponential: P(price ≤ b) = 1 − (1 − π)·exp(−λb).

With x = λ·bid, t = λ·willingness and q = 1 − π, surplus peaks where exp(x) = q·(1 + t − x), which the kernel
solves. Surplus has one peak, so the best bid within a floor and a cap is that peak, clipped.
"""

from math import expm1, inf

import numpy as np

from hob.bidding.kernel import zie_peak, zie_peaks
from hob.bidding.prices import Floats, Numbers


class Zie:
    __slots__ = ("pi", "rate")

    def __init__(self, pi: float, rate: float) -> None:
        self.pi = pi
        self.rate = rate

    def __repr__(self) -> str:
        return f"Zie(pi={self.pi!r}, rate={self.rate!r})"

    def best_bid(self, willingness: float, floor: float = 0.0, cap: float = inf) -> float:
        bid = zie_peak(self.pi, self.rate, willingness)
        return floor if bid < floor else cap if bid > cap else bid

    def win_probability(self, bid: float) -> float:
        return self.pi - (1.0 - self.pi) * expm1(-self.rate * bid)


class ManyZie:
    def __init__(self, pi: Numbers, rate: Numbers) -> None:
        self.pi = np.asarray(pi, dtype=np.float64)
        self.rate = np.asarray(rate, dtype=np.float64)

    def best_bids(self, willingness: Numbers, floor: Numbers = 0.0, cap: Numbers = inf) -> Floats:
        shape = np.broadcast(self.pi, self.rate, willingness).shape
        rows = np.empty((*shape, 3))
        rows[..., 0], rows[..., 1], rows[..., 2] = self.pi, self.rate, willingness
        peaks = np.frombuffer(zie_peaks(rows.tobytes())).reshape(shape)
        return np.asarray(np.minimum(np.maximum(peaks, floor), cap))

    def win_probabilities(self, bids: Numbers) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.pi - (1.0 - self.pi) * np.expm1(-self.rate * bids))
