"""One method a case. Each yields rows of the table: a name, the figure, the target, and if it is met."""

import json
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import cycle
from statistics import mean, median

from loadtest.bench.load import Failed, Traffic, closed_loop
from loadtest.bench.open_loop import SHORT_QUEUE, open_loop
from loadtest.bench.rig import ADS, USERS, WARM_ADS, WARM_USERS
from loadtest.bench.turns import calmest_turns

BODY = '{"channel":"stored","value":1.8,"user_id":"u%07d","ad_id":"a%07d","campaign_id":"c%07d"}'
FEATURES = '"features":{"slot_id":"top","hour":21,"device":"phone","interests":["cars","travel"]}'
WARM = Traffic(BODY, WARM_USERS, WARM_ADS)
TOWER = Traffic(BODY.replace('"stored"', f'"tower",{FEATURES}'), WARM_USERS, WARM_ADS)
CANDIDATES, CAMPAIGNS = 200, 10_000
OPEN_LOOP_SECONDS = 90


class Bench:
    def __init__(self, rig, seconds, rounds, soak_seconds):
        self.rig, self.subject = rig, rig.subject
        self.seconds, self.rounds, self.soak_seconds = seconds, rounds, soak_seconds

    def ours(self, traffic=WARM, source="cache", seconds=None, connections=32, subject=None):
        """A run against the service, which counts only if nearly every request was bid on as intended."""
        subject = subject or self.subject
        before = subject.metric("hob_price_sources_total", source=source)
        run = closed_loop(subject.port, traffic, seconds or self.seconds, connections)
        priced = subject.metric("hob_price_sources_total", source=source) - before
        if run.refused or run.broken or priced < 0.99 * run.requests:
            raise Failed(f"only {priced:.0f} bids came from the {source} in {run}")
        return run

    def baseline(self, port, connections=32):
        with self.subject.suspended():
            run = closed_loop(port, WARM, self.seconds, connections)
        if run.refused or run.broken:
            raise Failed(f"a baseline failed: {run}")
        return run

    def warm_up(self):
        closed_loop(self.subject.port, WARM, 2)

    def in_turns(self, *measures, summary=mean, rounds=None):
        """A summary of each, taken in short turns so that a slow spell of the machine falls on all alike."""
        self.warm_up()
        return map(summary, calmest_turns(measures, rounds or self.rounds))

    def throughput(self):
        next_user = cycle(range(WARM_USERS, USERS, USERS // 10))

        def cold_rate():
            first = next(next_user)
            return self.ours(replace(WARM, users=USERS - first, first_user=first)).rate

        # Apart from the runs that would empty the cache.
        ceiling, warm = self.in_turns(
            lambda: self.baseline(self.rig.ceiling_port).rate,
            lambda: self.ours().rate,
            rounds=2 * self.rounds,
        )
        figure = f"{warm:,.0f}/s, {warm / ceiling:.1%} of the ceiling's {ceiling:,.0f}/s"
        yield "Warm caches", figure, "55%", warm >= 0.55 * ceiling

        def warm_again():
            self.warm_up()
            return self.ours().rate

        plain, warm, cold, tower = self.in_turns(
            lambda: self.baseline(self.rig.plain_port).rate,
            warm_again,
            cold_rate,
            lambda: self.ours(TOWER, "model").rate,
        )
        for name, rate, times in (
            ("Warm caches", warm, 5),
            ("Users from Redis", cold, 4),
            ("ONNX Runtime", tower, 2.5),
        ):
            figure = f"{rate:,.0f}/s, {rate / plain:.1f} × the plain service's {plain:,.0f}/s"
            yield name, figure, f"{times} ×", rate >= times * plain

    def connection(self):
        ours, plain = self.in_turns(
            lambda: self.ours(connections=1).p99,
            lambda: self.baseline(self.rig.plain_port, 1).p50,
            summary=median,
        )
        yield "One connection", f"our p99 {ours:.3f} ms, plain median {plain:.3f} ms", "below", ours < plain

    def open_loop(self):
        subject = self.subject
        (rate,) = self.in_turns(lambda: self.ours().rate / 2)
        outcomes = subject.outcomes(int(rate * OPEN_LOOP_SECONDS / 20))

        def report(run):
            for at in range(0, len(outcomes), 10):
                if not wait([run], 200 / rate).done:
                    subject.feedback(outcomes[at : at + 10])

        def scrape(run):
            while not wait([run], 1).done:
                subject.http.get("/metrics")

        self.warm_up()
        unbid = subject.metric("hob_no_bids_total")
        ours = self._open_loop(subject.port, rate, "stored", report, scrape)
        failed = ours.failed + int(subject.metric("hob_no_bids_total") - unbid)
        subject.put_channel("fpa_nu", "spare")
        # The ceiling's run has a publish beside it too, since that disturbs the load's own core.
        with subject.suspended():
            ceiling = self._open_loop(self.rig.ceiling_port, rate, "spare")
        subject.admin.delete("/channels/spare")

        name = f"Open loop at {rate:,.0f}/s"
        yield name, f"{failed} failed while a million users were published", "0", not failed
        yield (
            name,
            f"median {ours.percentile(50):.2f} ms, the ceiling's {ceiling.percentile(50):.2f}",
            "",
            None,
        )
        yield name, f"{(ours.ahead > SHORT_QUEUE).mean():.1%} of requests met a long queue", "", None
        shares = f"{ours.undisturbed.mean():.0%} of requests, the ceiling's {ceiling.undisturbed.mean():.0%}"
        for name, undisturbed in (
            ("Every request", False),
            (f"Outside the machine's stalls ({shares})", True),
        ):
            p99, ceiling_p99 = (each.percentile(99, undisturbed) for each in (ours, ceiling))
            pause, ceiling_pause = (each.longest_pause(undisturbed) for each in (ours, ceiling))
            slowest, ceiling_slowest = (each.percentile(100, undisturbed) for each in (ours, ceiling))
            # A stall during the ceiling's run would else pass for a target met.
            quick, smooth = (p99 < 2 * ceiling_p99, pause <= 10) if undisturbed else (None, None)
            yield name, f"p99 {p99:.2f} ms, the ceiling's {ceiling_p99:.2f}", "under 2 ×", quick
            yield name, f"longest pause {pause:.1f} ms, the ceiling's {ceiling_pause:.1f}", "10 ms", smooth
            yield name, f"slowest request {slowest:.1f} ms, the ceiling's {ceiling_slowest:.1f}", "", None

    def _open_loop(self, port, rate, published_to, *chores):
        def publish(run):
            time.sleep(5)
            self.subject.publish(published_to, self.rig.embeddings)
            if wait([run], 5).done:
                raise Failed("the open loop ended before the worker had changed models")

        with ThreadPoolExecutor() as threads:
            run = threads.submit(open_loop, port, WARM, rate, OPEN_LOOP_SECONDS, self.rig.cores)
            for chore in [threads.submit(chore, run) for chore in (publish, *chores)]:
                chore.result()
        return run.result()

    def batch(self):
        for campaigns in (20, CANDIDATES):
            self.subject.add_campaigns(campaigns)
            candidates = [
                {"campaign_id": f"c{n % campaigns:07d}", "ad_id": f"a{n:07d}", "value": 1 + n / 100}
                for n in range(CANDIDATES)
            ]
            body = {"channel": "stored", "user_id": "u%07d", "keep": 1, "candidates": candidates}
            traffic = Traffic(json.dumps(body, separators=(",", ":")), WARM_USERS, path="/bid/batch")
            closed_loop(self.subject.port, traffic, 1, 1)
            single, batch = self.in_turns(
                lambda: self.ours().rate, lambda t=traffic: CANDIDATES * self.ours(t, connections=8).rate
            )
            figure = f"{batch:,.0f} candidates/s, {batch / single:.1f} × single"
            yield f"Batch of {campaigns} campaigns", figure, "15 ×", batch >= 15 * single

    def _feedback_lists(self):
        outcomes = self.subject.outcomes(20_000 * self.seconds)
        return [
            ("/feedback", json.dumps(outcomes[at : at + 100]).encode()) for at in range(0, len(outcomes), 100)
        ]

    def _accepted(self, lists):
        return sum(reply["accepted"] for reply in self.subject.send("POST", lists))

    def feedback(self):
        def rate():
            lists, start = self._feedback_lists(), time.perf_counter()
            return self._accepted(lists) / (time.perf_counter() - start)

        bids, outcomes = self.in_turns(lambda: self.ours().rate, rate)
        yield "Feedback", f"{outcomes:,.0f} outcomes/s, {outcomes / bids:.1f} × bids", "1 ×", outcomes >= bids

    def store(self):
        """The store's own costs, for the capacity plan."""
        subject, unread = self.subject, replace(WARM, users=USERS // 2, first_user=USERS // 2)

        def microseconds_each(work):
            before = subject.store_cpu_seconds()
            count = work()
            return 1e6 * (subject.store_cpu_seconds() - before) / count

        self.warm_up()
        bid = microseconds_each(lambda: self.ours(seconds=3 * self.seconds).requests)
        read = microseconds_each(lambda: self.ours(unread, seconds=3 * self.seconds).requests)
        lists = self._feedback_lists()
        outcome = microseconds_each(lambda: self._accepted(lists))
        figure = f"{bid:.1f} µs a warm bid, {read:.1f} a bid with a user's read, {outcome:.1f} an outcome"
        yield "Store CPU", figure, "", None
        size = max(subject.key_sizes("hob:{model:*}:users"))
        yield "Store memory", f"{size / USERS:.0f} bytes a user", "", None

    def overload(self):
        floods = []

        def after_a_flood():
            floods.append(closed_loop(self.subject.port, WARM, 5, connections=4000))
            return self.ours().rate

        before, after = self.in_turns(lambda: self.ours().rate, after_a_flood, rounds=3)
        served, shed = mean(run.rate for run in floods), mean(run.refused / run.seconds for run in floods)
        figure = f"{served:,.0f}/s served, {shed:,.0f}/s shed, p99 {median(run.p99 for run in floods):.0f} ms"
        yield "4,000 connections", figure, "sheds", shed > 0 and not any(run.broken for run in floods)
        yield "Straight after", f"{after / before:.0%} of the rate before", "recovers", after > 0.8 * before

    def soak(self):
        """Each lap has users never seen before, then a tenth of the stored ones, then outcomes."""
        subject, sizes, requests, laps = self.subject, [], 0, 10
        for lap in range(laps):
            new = replace(WARM, body=BODY.replace('"u%07d"', f'"new{lap}-%07d"'), users=9_999_999)
            stored = replace(WARM, users=USERS // laps, first_user=lap * USERS // laps)
            for traffic in (new, stored):
                requests += closed_loop(subject.port, traffic, self.soak_seconds // laps // 2).requests
            subject.send("POST", [("/feedback", subject.outcomes(10_000))])
            sizes.append(subject.worker.memory_info().rss / 1e6)
        figure = f"{requests:,} requests; MB after each tenth: {', '.join(f'{size:.0f}' for size in sizes)}"
        yield (
            f"Soak of {self.soak_seconds} s",
            figure,
            "flat, under 200",
            max(sizes) < min(200, 1.05 * sizes[0]),
        )

    def campaigns(self):
        """Last, since the campaigns stay."""
        subject, many, name = self.subject, replace(WARM, ads=ADS, campaigns=CAMPAIGNS), "10,000 campaigns"
        with self.rig.small_subject() as small:
            closed_loop(small.port, WARM, 2)

            def one_rate():
                with subject.suspended():
                    return self.ours(seconds=1, subject=small).rate

            # Longer, so that the background work put off during the other's turn adds little to this one.
            def many_rate():
                with small.suspended():
                    return self.ours(many, seconds=5).rate

            subject.add_campaigns(CAMPAIGNS)
            closed_loop(subject.port, many, 60)  # Until all leases are open, and the heap is on huge pages.
            one, rate = self.in_turns(one_rate, many_rate, rounds=self.seconds * self.rounds)
        yield (
            name,
            f"{rate:,.0f}/s, {rate / one:.0%} of one campaign's {one:,.0f}/s",
            "80%",
            rate >= 0.8 * one,
        )

        began, cpu = time.monotonic(), subject.store_cpu_seconds()
        self.ours(many, seconds=20)
        share = (subject.store_cpu_seconds() - cpu) / (time.monotonic() - began)
        size = sum(subject.key_sizes("hob:{[0-9]*}:*")) / CAMPAIGNS
        yield name, f"store: {share:.0%} of a core, {size / 1000:.1f} kB a campaign", "", None

        steps = sorted(self._step_seconds() for _ in range(self.rounds))
        figure = f"a control step takes {median(steps):.2f} s ({steps[0]:.2f} to {steps[-1]:.2f})"
        yield name, figure, "1 s", median(steps) < 1
        worker, controller = (each.memory_info().rss / 1e6 for each in (subject.worker, subject.controller))
        yield name, f"worker {worker:.0f} MB, controller {controller:.0f} MB", "", None

    def _step_seconds(self):
        """Every campaign gets a bid and an outcome before the step, so that the step does its whole work."""
        subject = self.subject
        subject.send("POST", [("/feedback", subject.outcomes(CAMPAIGNS, CAMPAIGNS))])
        last = subject.metric("hob_control_round_seconds")
        for _ in range(60):
            time.sleep(1)
            if (seconds := subject.metric("hob_control_round_seconds")) != last:
                return seconds
        raise Failed("the controller made no step in a minute")


CASES = (
    "throughput",
    "connection",
    "open_loop",
    "batch",
    "feedback",
    "store",
    "soak",
    "overload",
    "campaigns",
)
