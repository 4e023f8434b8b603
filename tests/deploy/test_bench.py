"""What the benchmark's open loop takes for a pause, on a simulated server."""

import numpy as np
import pytest

from loadtest.bench.open_loop import Latencies

DUE = np.arange(2000) / 5000


def latencies(seconds_each, stalls=()):
    answered, free_at = [], 0.0
    for due, seconds in zip(DUE, seconds_each, strict=True):
        free_at = max(free_at, due) + seconds
        answered.append(free_at)
    return Latencies.of(DUE, np.array(answered), stalls, 0)


@pytest.mark.parametrize("at", range(500, 505))
def test_a_pause_is_seen_nearly_whole_unless_the_machine_stalled(at):
    seconds = np.full(len(DUE), 1e-4)
    seconds[at] = 0.015
    assert latencies(seconds).longest_pause(undisturbed=True) == pytest.approx(15, abs=1)
    stalled = latencies(seconds, [(DUE[at], DUE[at] + 0.015)])
    assert stalled.longest_pause(undisturbed=True) < 1 < 14 < stalled.longest_pause()


def test_the_queue_of_a_slow_spell_is_no_pause():
    seconds = np.full(len(DUE), 1e-4)
    seconds[500:1000] = 3e-4
    slow = latencies(seconds)
    assert slow.percentile(100) == pytest.approx(50, abs=1)
    assert slow.longest_pause() < 6
