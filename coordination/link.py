"""One coupling's side of ADMM, in the sharing form: it sees sums, and answers with prices."""

import os

import numpy as np

from districtsim.agents.meter_plan import rebalance
from districtsim.agents.response import Channels
from districtsim.agents.sums import sum_rows
from districtsim.coordination.couplings import Coupling
from districtsim.scenarios.arrays import Floats, kernel

RHO0 = float(os.environ.get("RHO0", 1))


class Link:
    """Keeps, for each group and step, the sum that the coupling allows and the price of it.

    The stiffness ρ is the change of price that moves every device by its whole weight. It starts
    at the price level, and each block's steps then adapt it to their own residuals.
    """

    def __init__(self, coupling: Coupling, weights: Channels, price_scale: float) -> None:
        self.coupling, self._scale = coupling, price_scale
        self._weight_kw = np.maximum(self._view(weights)[0], 1e-9)
        self._anchor_kw = np.zeros_like(self._weight_kw)
        self._allowed_kw = np.zeros_like(self._weight_kw)
        self.rescope()
        self._stiffness = np.full(self._active.shape, RHO0 * price_scale)
        self.price = coupling.price(self._anchor_kw, np.full_like(self._weight_kw, 1e-6))

    def rescope(self) -> None:
        """Take note of where the coupling now has a say."""
        self._block, self._active = self.coupling.scope()

    def _view(self, channels: Channels) -> Floats:
        if self.coupling.level == "district":
            return np.asarray(channels.pools.sum(axis=1, keepdims=True))
        return channels.nodes if self.coupling.level == "nodes" else channels.pools[:, 1:]

    def send(self, signal: Channels) -> None:
        """Add this coupling's price and stiffness to what the fleet will hear."""
        target = signal.pools if self.coupling.level == "district" else self._view(signal)
        stiffness = (self._stiffness * self._active)[self._block]
        target[0] += self.price - stiffness * (self._allowed_kw - self._anchor_kw) / self._weight_kw
        target[1] += stiffness

    def receive(self, sums: Channels, relaxation: float, adapt: bool) -> tuple[float, float]:
        """Move the prices. Returns the mismatch's worth, in kW at the price level, and unrest."""
        power_kw, movement = self._view(sums)
        active, stiffness = self._active[self._block], self._stiffness[self._block]
        softness = self._weight_kw / stiffness
        self._anchor_kw += relaxation * (power_kw - self._anchor_kw)
        wanted_kw = self._allowed_kw + relaxation * (power_kw - self._allowed_kw)
        wanted_kw += softness * self.price
        self.price = self.coupling.price(wanted_kw, softness)
        self._allowed_kw = np.where(active, wanted_kw - softness * self.price, self._anchor_kw)

        mismatch_kw = np.abs(power_kw - self._allowed_kw) * active
        movement = movement * active
        if adapt:
            blocks = len(self._active)
            _rebalance(
                self._stiffness,
                sum_rows(mismatch_kw**2 / self._weight_kw, self._block, blocks),
                sum_rows(movement, self._block, blocks),
                self._scale,
            )
        worth_kw = mismatch_kw * np.maximum(np.abs(self.price) / self._scale, 1)
        return float(worth_kw.sum()), float((movement * (stiffness / self._scale) ** 2).sum())


@kernel()
def _rebalance(stiffness: Floats, mismatch: Floats, movement: Floats, price_scale: float) -> None:
    for block in range(stiffness.shape[0]):
        for t in range(stiffness.shape[1]):
            stiffness[block, t] = rebalance(
                stiffness[block, t], mismatch[block, t], movement[block, t], price_scale
            )
