"""Decides when a worker is too far behind to take another request."""

import asyncio

MAX_IN_FLIGHT = 4096
# Shedding starts only in a turn this busy, so a worker that was merely descheduled sheds nothing.
ALWAYS_SERVED_PER_TURN = 128
# Requests that come during a turn wait for the whole of it, and then for their place in the next.
DEADLINE_SHARE = 0.2


class Admission:
    """The event loop reads every ready socket and then runs the handlers, so its turn is the queue."""

    def __init__(self, deadline: float) -> None:
        self.in_flight = 0
        self._longest_turn = DEADLINE_SHARE * deadline
        self._turn_began = 0.0
        self._in_turn = 0
        self._call_soon = asyncio.get_running_loop().call_soon

    def admits(self, now: float, urgent: bool) -> bool:
        """Only a bid is `urgent`, in that it is worthless when late; an outcome is worth its wait."""
        if not self._in_turn:
            self._turn_began = now
            self._call_soon(self._end_turn)
        self._in_turn += 1
        behind = (
            urgent and self._in_turn > ALWAYS_SERVED_PER_TURN and now - self._turn_began > self._longest_turn
        )
        return not behind and self.in_flight < MAX_IN_FLIGHT

    def _end_turn(self) -> None:
        self._in_turn = 0
