"""Prices many candidates for one impression: the steps of `bidder.py`, with the shading done on arrays."""

import asyncio
from collections.abc import Iterable
from itertools import count, repeat

import numpy as np

from hob.bidding.money import price_to_nanos
from hob.bidding.prices import Floats, ManyPrices
from hob.bidding.unknown_prices import UNKNOWN_PRICES
from hob.bidding.zie import ManyZie
from hob.errors import StoreUnavailable
from hob.serving import metrics
from hob.serving.account import Account
from hob.serving.batcher import within
from hob.serving.bidder import NO_BID, Bidder, multipliers
from hob.serving.channel import Channel
from hob.serving.live_model import LiveModel
from hob.serving.messages import DEFAULT_CAMPAIGN, BatchRequest, Bid, NoBid, Source

Standing = Account | NoBid
"""A candidate's account, or the reason why it cannot bid."""
Unshaded = tuple[int, float, float, float, float, bool, bytes]
"""A candidate's place, μ, η, willingness and cap, whether its strategy shades, and its ad's vector."""


async def bid_batch(bidder: Bidder, request: BatchRequest) -> list[Bid | NoBid]:
    deadline, name = bidder.clock() + bidder.patience, str(request.channel)
    try:
        channel = bidder.directory.channels.get(name) or await bidder.directory.find_channel(
            name, bidder.patience
        )
        replies = await _Batch(bidder, request, channel, deadline).bid()
    except StoreUnavailable:
        replies = [NO_BID["store_unavailable"]] * len(request.candidates)
    for reply in replies:
        if type(reply) is NoBid:
            bidder.meter[metrics.NO_BIDS[reply.reason]] += 1
    return replies


class _Batch:
    def __init__(self, bidder: Bidder, request: BatchRequest, channel: Channel, deadline: float) -> None:
        self._bidder = bidder
        self._request = request
        self._channel = channel
        self._deadline = deadline
        self._floor = request.floor or 0.0
        self._standings: list[Standing] = []
        self._replies: list[Bid | NoBid] = [NO_BID["below_floor"]] * len(request.candidates)

    async def bid(self) -> list[Bid | NoBid]:
        request, channel = self._request, self._channel
        model = self._bidder.shelf.models.get(channel.name) if channel.kind == "fpa_nu" else None
        user, source = await model.user(request.user_id, request.features) if model else (b"", "prior")
        await self._find_standings()
        modelled, others = self._price(model if user else None)
        if modelled and model:
            self._shade(modelled, model.prices_of_many(user, [row[-1] for row in modelled]), source)
        if others:
            prior = self._bidder.prior(channel)
            self._shade(others, ManyZie(prior.pi, prior.rate) if prior else UNKNOWN_PRICES, "prior")
        await self._issue_highest()
        return self._replies

    async def _find_standings(self) -> None:
        campaigns, accounts = self._bidder.directory.campaigns, self._bidder.treasury.accounts
        now, candidates, paused = (
            self._bidder.clock(),
            self._request.candidates,
            self._channel.settings.paused,
        )
        ids = [DEFAULT_CAMPAIGN if each.campaign_id is None else str(each.campaign_id) for each in candidates]
        found: dict[str, Standing] = {}
        cold = []
        for name in set(ids):
            campaign = campaigns.get(name)
            if campaign is None:
                cold.append(name)
            elif reason := campaign.idle_reason(now, paused):
                found[name] = NO_BID[reason]
            elif (account := accounts.get(campaign.key)) is not None and now < account.valid_until:
                found[name] = account
            else:
                cold.append(name)
        if cold:
            found.update(zip(cold, await asyncio.gather(*map(self._open, cold)), strict=True))
        self._standings = [found[name] for name in ids]

    async def _open(self, name: str) -> Standing:
        directory, clock = self._bidder.directory, self._bidder.clock
        try:
            if name not in directory.campaigns:
                await within(self._deadline - clock(), directory.refresh())
            campaign = directory.campaigns.get(name)
            if campaign is None:
                return NO_BID["unknown_campaign"]
            if reason := campaign.idle_reason(clock(), self._channel.settings.paused):
                return NO_BID[reason]
            return await self._bidder.treasury.open(campaign, self._channel, self._deadline)
        except StoreUnavailable:
            return NO_BID["store_unavailable"]

    def _price(self, model: LiveModel | None) -> tuple[list[Unshaded], list[Unshaded]]:
        """Settles the replies that need no shading. Returns the rest: with an ad's vector, and without."""
        channel, floor, replies = self._channel, self._floor, self._replies
        scale, shaded = channel.scale, channel.kind == "fpa_nu"
        modelled: list[Unshaded] = []
        others: list[Unshaded] = []
        candidates = self._request.candidates
        ads = model.ads(candidates) if model else repeat(b"")
        for place, candidate, account, ad in zip(count(), candidates, self._standings, ads):
            if isinstance(account, NoBid):
                replies[place] = account
                continue
            value, campaign = candidate.value, account.campaign
            mu, eta = multipliers(account, channel, value)
            willingness, cap = eta * value * scale, campaign.max_bid * scale
            price = willingness if willingness < cap else cap
            if not shaded:
                self._bidder.note_offer(account, channel, price, value, below_floor=price < floor)
                if price >= floor:
                    replies[place] = Bid(price, mu, eta)
            elif price >= floor:
                row = place, mu, eta, willingness, cap, campaign.strategy != "ub", ad
                (modelled if ad else others).append(row)
        return modelled, others

    def _shade(self, rows: list[Unshaded], prices: ManyPrices, source: Source) -> None:
        places, mus, etas, willingness, caps, shades, _ = zip(*rows, strict=True)
        bids = prices.best_bids(np.array(willingness), self._floor, np.array(caps))
        if not all(shades):
            bids = np.where(shades, bids, np.minimum(willingness, caps))
        columns = [bids.tolist(), mus, etas, prices.win_probabilities(bids).tolist(), repeat(source)]
        if isinstance(prices, ManyZie):
            columns += _column(prices.pi), _column(prices.rate)
        for place, bid in zip(places, map(Bid, *columns), strict=True):
            self._replies[place] = bid

    async def _issue_highest(self) -> None:
        """A bid that its budget cannot cover gives its place to the next."""
        prices = [-1.0 if reply.bid is None else reply.bid for reply in self._replies]
        priced = len(prices) - prices.count(-1.0)
        ranking = sorted(range(len(prices)), key=prices.__getitem__, reverse=True)[:priced]
        wanted = priced if self._request.keep is None else self._request.keep
        while wanted and ranking:
            chosen, ranking = ranking[:wanted], ranking[wanted:]
            if short := [place for place in chosen if not self._issue(place)]:
                await asyncio.gather(*map(self._issue_when_funded, short))
            wanted = sum(self._replies[place].bid is None for place in short)

    def _issue(self, place: int) -> bool:
        bid, amount, account = self._bid_at(place)
        request, now = self._request, self._bidder.clock()
        return self._bidder.clerk.issue(
            bid, amount, account, self._channel, request, request.candidates[place], now
        )

    async def _issue_when_funded(self, place: int) -> None:
        _, amount, account = self._bid_at(place)
        try:
            while not self._issue(place):
                if not await self._bidder.treasury.top_up(account, amount, self._channel, self._deadline):
                    self._replies[place] = NO_BID["budget_exhausted"]
                    return
        except StoreUnavailable:
            self._replies[place] = NO_BID["store_unavailable"]

    def _bid_at(self, place: int) -> tuple[Bid, int, Account]:
        bid, account = self._replies[place], self._standings[place]
        assert isinstance(bid, Bid) and isinstance(account, Account)
        return bid, price_to_nanos(bid.bid, self._channel.scale), account


def _column(parameter: Floats) -> Iterable[float]:
    return parameter.tolist() if parameter.ndim else repeat(float(parameter))
