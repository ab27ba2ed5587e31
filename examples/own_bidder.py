"""Try a bidder of your own against the built-in ones, in a pay-as-bid auction."""

import districtsim


class Haggler(districtsim.Bidder):
    """Ask for a wider margin after being served in full, and a narrower one otherwise."""

    def __init__(self) -> None:
        self.margin = {"buy": 0.2, "sell": 0.2}
        self.last_kwh = 0.0

    def bid(self, now: districtsim.AuctionObservation) -> districtsim.Bid:
        # A step in which nobody traded says nothing about the price.
        if self.last_kwh and now.past_volume_kwh[-1] > 0:
            side = "buy" if self.last_kwh > 0 else "sell"
            served = now.past_traded_kwh[-1] / self.last_kwh > 0.99
            change = now.random.uniform(0, 0.05) * (1 if served else -1)
            self.margin[side] = min(max(self.margin[side] + change, 0.0), 0.5)
        self.last_kwh = now.position_kwh
        gap = max(now.max_buy_price - now.min_sell_price, 0.0)
        if now.position_kwh > 0:
            return districtsim.Bid(now.position_kwh, now.max_buy_price - self.margin["buy"] * gap)
        return districtsim.Bid(now.position_kwh, now.min_sell_price + self.margin["sell"] * gap)


village = districtsim.load(
    "village", {"time.days": 3, "time.step": "1h", "coordination.scheme": "rule"}
)
bidders = {"truthful": "truthful", "zero_intelligence": "zero_intelligence", "haggler": Haggler}
for name, bidder in bidders.items():
    auction = {"clearing": "pay_as_bid", "bidder": bidder}
    market = {"name": "market", "price": "auction", "auction": auction}
    found = districtsim.run(districtsim.load(village, {"communities": [market]})).summary["auction"]
    print(
        f"{name:17} efficiency {found['efficiency']:6.1%}, {found['volume_kwh']:4.0f} kWh traded, "
        f"spread {found['spread']:6.2f} EUR"
    )
