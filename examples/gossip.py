"""A peer's scheme: homes hold a shared cap by gossip, over links that lose messages."""

import numpy as np

import districtsim


class Gossip(districtsim.PeerScheme):
    """Each home has a part of the cap, and hands some to neighbours who value it more.

    A home finds its own price for its part. If one end of a link misses a message, only the other
    end moves, and the parts no longer add up to the cap.
    """

    def start(self, peer: districtsim.Peer) -> None:
        self.answer, self.price = peer.respond(), np.zeros(peer.steps)
        self.part_kw = (peer.max_import_kw - peer.outside_kw) / peer.peers

    def step(self, peer: districtsim.Peer) -> districtsim.Answer:
        rho = 0.02
        pull = sum(self.price - message.content for message in peer.inbox)
        self.part_kw = self.part_kw + 0.05 / rho * pull
        excess_kw = self.answer.total_kw - self.part_kw - 0.1 / rho * pull
        before, self.price = self.price, np.maximum(self.price + rho * excess_kw / 2, 0)
        self.answer = peer.respond(2 * self.price - before, near=self.answer, rho=rho)
        peer.broadcast(self.price)
        peer.done = peer.round >= 80
        return self.answer


SETTINGS = {
    "feeder": None,
    "time.days": 1,
    "time.step": "1h",
    "buildings.count": 10,
    "coordination.max_import_kw": 10,
    "coordination.scheme": Gossip,
    "communication.graph": "small_world",
}

if __name__ == "__main__":
    for loss in (0.0, 0.3, 0.6, 0.9):
        scenario = districtsim.load("village", SETTINGS | {"communication.loss": loss})
        result = districtsim.run(scenario)
        above_kwh = (result.table("district")["import_kw"] - 10).clip(lower=0).sum()
        print(
            f"loss {loss:.1f}: {above_kwh:.2f} kWh above the cap,"
            f" {result.summary['optimum']['gap']:+.2f} against the optimum,"
            f" {result.summary['communication']['messages_lost']} messages lost"
        )
