"""Two replicas' controllers share the campaigns, and one is caught between reading a step and writing it."""

import os
import signal
from contextlib import contextmanager

import pytest

from tests.support.relay import Relay
from tests.support.service import Service, eventually
from tests.support.steps import STEP_WRITE, StepWatch, step_in
from tests.support.traffic import Traffic


@pytest.fixture(scope="module")
def relay(redis_server):
    with Relay(redis_server.port) as running:
        yield running


@pytest.fixture(scope="module")
def replicas(redis_server, relay, tmp_path_factory):
    """The first reaches the store through the relay."""
    with (
        Service(tmp_path_factory.mktemp("victim"), redis_url=relay.url, control_interval=0.25) as victim,
        Service(tmp_path_factory.mktemp("other"), redis_url=redis_server.url, control_interval=0.25) as other,
    ):
        for _ in range(32):
            other.put_campaign()
        yield victim, other


@contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def count_campaigns(service):
    return len(service.admin.get("/campaigns", params={"limit": 1000}).json()["campaigns"])


def share_the_work(replicas):
    shares = [replica.metric("hob_campaigns") for replica in replicas]
    return all(shares) and sum(shares) == count_campaigns(replicas[0])


def test_a_paused_controller_that_wakes_after_a_takeover_changes_nothing(redis_server, relay, replicas):
    victim, other = replicas
    with Traffic(*replicas) as traffic, StepWatch(redis_server) as watch:
        eventually(lambda: share_the_work(replicas))
        stale = step_in(relay.hold_next(STEP_WRITE))
        with paused(victim.pids()["controller"]):
            eventually(lambda: watch.owners().get(stale.shard, stale.controller) != stale.controller)
            eventually(lambda: other.metric("hob_campaigns") == count_campaigns(other))
            relay.release(deliver=True)
        eventually(lambda: stale in watch.catch_up().offered)
        assert stale not in watch.stored

        eventually(lambda: watch.owners()[stale.shard] == stale.controller)
        traffic.progress()


def test_a_controller_killed_in_mid_step_is_replaced_and_every_campaign_is_stepped_again(
    redis_server, relay, replicas
):
    victim, _ = replicas
    with Traffic(*replicas) as traffic, StepWatch(redis_server) as watch:
        eventually(lambda: len(set(watch.owners().values())) == 2)
        lost = step_in(relay.hold_next(STEP_WRITE))
        os.kill(victim.pids()["controller"], signal.SIGKILL)
        relay.release(deliver=False)
        traffic.progress()

        eventually(lambda: len({step.controller for step in watch.catch_up().stored}) == 3, 90)
        eventually(lambda: lost.controller not in watch.owners().values())
        eventually(lambda: share_the_work(replicas))
        assert lost not in watch.stored
