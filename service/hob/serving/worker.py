"""Puts one worker's parts together and runs its background loops."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from hob.errors import StoreUnavailable
from hob.logs.journal import Journal
from hob.serving.admin import Admin
from hob.serving.background import repeating
from hob.serving.batcher import within
from hob.serving.bidder import Bidder
from hob.serving.bookkeeper import Bookkeeper
from hob.serving.clerk import Clerk
from hob.serving.directory import POLL_SECONDS, Directory
from hob.serving.metrics import Meter
from hob.serving.model_shelf import ModelShelf
from hob.serving.observations import Observations
from hob.serving.settings import Settings
from hob.serving.treasury import Treasury
from hob.serving.views import Views
from hob.store.catalog import Catalog
from hob.store.connection import Store
from hob.store.models import ModelStore

FAREWELL_SECONDS = 5.0
# The rest of the deadline is for the reply to be written.
WAITING_SHARE = 0.9


class Worker:
    def __init__(
        self, store: Store, settings: Settings, meter: Meter, clock: Callable[[], float] = time.time
    ) -> None:
        patience = WAITING_SHARE * settings.deadline_ms / 1000
        self.store = store
        self.settings = settings
        self.meter = meter
        self.journal = (
            Journal(settings.journal_dir, settings.journal_mb << 20) if settings.journal_rate else None
        )
        self.directory = directory = Directory(Catalog(store))
        self.treasury = treasury = Treasury(store, directory, clock)
        self.observations = observations = Observations(store, clock)
        # A vector may take half of the time, so that there is still some to renew a lease.
        self.shelf = shelf = ModelShelf(
            ModelStore(store), directory, settings.user_cache, patience / 2, meter
        )
        clerk = Clerk(directory, treasury, observations, self.journal, settings.journal_rate, meter)
        self.bidder = Bidder(directory, treasury, shelf, observations, clerk, meter, clock, patience)
        self.bookkeeper = Bookkeeper(store, directory, treasury, observations, self.journal, meter, clock)
        self.admin = Admin(store, directory, shelf, clock)
        self.views = Views(store, directory, clock)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """A worker starts even with the store away, and says so to its callers until it is back."""
        with suppress(StoreUnavailable):
            await self.directory.refresh()
            await self.shelf.refresh(pause=0.0)  # No bid is waiting yet.
        try:
            async with repeating(
                (self.directory.refresh, POLL_SECONDS),
                (self.shelf.refresh, POLL_SECONDS / 2),
                (self.treasury.renew_all, self.settings.report_interval),
                (self.treasury.renew_busy, self.settings.report_interval),
                (self.observations.flush, self.settings.report_interval),
            ):
                yield
        finally:
            with suppress(StoreUnavailable):
                await within(FAREWELL_SECONDS, self._say_farewell())
            if self.journal:
                await asyncio.to_thread(self.journal.close)

    async def _say_farewell(self) -> None:
        await self.treasury.close()
        await self.observations.flush()
