"""Keeps concurrent requests in step, so that a worker prices all of them and then answers all of them.

Code that runs just after a system call, such as the write of a reply, finds the processor's caches and branch
predictors cold: the first bid of a run takes several times as long as the tenth. So runs should be long.
"""

import asyncio
from collections.abc import Generator
from types import coroutine

# A run this long has paid for its cold start, and nothing is held back to make it longer.
LONG_RUN = 64


@coroutine
def next_turn() -> Generator[None]:
    """`asyncio.sleep(0)`, with one call fewer."""
    yield


class Convoy:
    """A request that is alone never waits, and others only for work that the event loop has ready."""

    __slots__ = ("_call_soon", "_last_priced", "_priced", "passing")

    def __init__(self) -> None:
        self.passing = False
        """A short run is being answered. A newcomer should wait for the requests that come meanwhile."""
        self._priced = self._last_priced = 0
        self._call_soon = asyncio.get_running_loop().call_soon

    def has_company(self) -> bool:
        """Counts a request that has its reply ready, and says whether writing it should wait a turn."""
        if not self._priced:
            self._call_soon(self._begin_answers)
        self._priced += 1
        return self._priced > 1 or self._last_priced > 1

    def _begin_answers(self) -> None:
        self._last_priced, self._priced = self._priced, 0
        if 1 < self._last_priced < LONG_RUN:
            self.passing = True
            self._call_soon(self._end_answers)

    def _end_answers(self) -> None:
        self.passing = False
