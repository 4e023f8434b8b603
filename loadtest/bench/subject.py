"""A `hob serve` under test: its worker and controller on the serving core, and its store on the other."""

import asyncio
import os
import random
from contextlib import contextmanager, suppress

import aiohttp
import psutil
import redis

from hob.store.embedded import store_url
from loadtest.bench.load import KEY, Failed
from tests.support.service import Service, in_seconds, run_hob

ADMIN_KEY = "bench-admin"


def pin(process, core):
    """Also puts it ahead of the machine's own chores, and keeps its rank among the pinned."""
    for thread in process.threads():
        os.sched_setaffinity(thread.id, {core})
        with suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, thread.id, os.getpriority(os.PRIO_PROCESS, thread.id) - 20)


def hob(*arguments):
    """Runs a command on what time the load and the store leave of their core."""
    result = run_hob(*arguments, timeout=None, preexec_fn=lambda: os.nice(19))
    if result.returncode:
        raise Failed(result.stderr)


class Subject(Service):
    def __init__(self, folder, core):
        super().__init__(folder, api_key=KEY, admin_key=ADMIN_KEY, control_interval=1, deadline_ms=100)
        self.core, self.campaigns = core, 0

    def start(self):
        super().start()
        self.port, self.store_url = self.settings["port"], store_url(None, self.data_dir)
        self.store = redis.Redis.from_url(self.store_url)
        self.worker, self.controller = (
            psutil.Process(self.pids()[name]) for name in ("worker-1", "controller")
        )
        for process in (self.worker, self.controller):
            pin(process, self.core)
        self.add_campaigns(1)
        return self

    @contextmanager
    def suspended(self):
        """Keeps this service's background work out of another's run."""
        for process in (self.worker, self.controller):
            process.suspend()
        try:
            yield
        finally:
            for process in (self.worker, self.controller):
                process.resume()

    def store_cpu_seconds(self):
        cpu = self.store.info("cpu")
        return cpu["used_cpu_user"] + cpu["used_cpu_sys"]

    def key_sizes(self, pattern):
        return [self.store.memory_usage(key, samples=0) or 0 for key in self.store.scan_iter(pattern, 1000)]

    def publish(self, channel, source):
        hob("publish", source, "--channel", channel, "--data-dir", self.data_dir)

    def add_campaigns(self, total):
        """Paced campaigns with budgets that no run comes near."""
        body = {"budget": 1e9, "end": in_seconds(86_400), "initial_mu": 1, "max_bid": 10}
        paths = [f"/campaigns/c{number:07d}" for number in range(self.campaigns, total)]
        self.send("PUT", [(path, body) for path in paths], ADMIN_KEY)
        self.campaigns = max(self.campaigns, total)

    def send(self, method, calls, key=KEY, connections=8):
        """Each call is a path and a body, which is JSON or its bytes. Returns the replies."""

        async def one(session, turns, path, body):
            content = {"data" if isinstance(body, bytes) else "json": body}
            async with turns, session.request(method, path, **content) as response:
                return await response.json()

        async def every():
            turns, headers = asyncio.Semaphore(connections), {"Authorization": f"Bearer {key}"}
            async with aiohttp.ClientSession(self.url, headers=headers, raise_for_status=True) as session:
                return await asyncio.gather(*(one(session, turns, *call) for call in calls))

        return asyncio.run(every())

    def outcomes(self, count, campaigns=1):
        """Outcomes of fresh bids, dealt to the campaigns in turn. A third are wins; all tell the price."""
        candidates = [
            {"campaign_id": f"c{n % campaigns:07d}", "ad_id": "a0000001", "value": 1.8} for n in range(count)
        ]
        impression = {"channel": "stored", "user_id": "u0000001"}
        batches = [
            ("/bid/batch", impression | {"candidates": candidates[at : at + 200]})
            for at in range(0, count, 200)
        ]
        draw = random.Random(0)
        return [
            {"bid_id": bid["bid_id"], "won": price <= bid["bid"], "min_to_win": price}
            for reply in self.send("POST", batches, connections=1)
            for bid in reply["bids"]
            if "bid_id" in bid
            for price in [3 * draw.random() * bid["bid"]]
        ]
