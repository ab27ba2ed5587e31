"""The tap changers that regulate, and the rule by which they move."""

from dataclasses import dataclass

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.powerflow.adapter import BRANCH_TABLES
from districtsim.grid.regulation.transformers import referred_to, tap_table
from districtsim.scenarios.schema.feeder import TapControl

BAND_IN_STEPS = 1.6
"""The width of the band where none is given."""


@dataclass(frozen=True)
class TapChangers:
    """Each array has an entry for each tap changer, in the order of the transformers' indices."""

    trafo: Ints
    bus: Ints
    """The bus on the low-voltage side, whose voltage is regulated."""
    on_lv_side: Bools
    step: Floats
    """The share that one position adds to the tapped winding's turns."""
    neutral: Floats
    lowest: Ints
    highest: Ints
    start: Ints
    """The position in the net, for which its admittances were found."""
    lower_pu: Floats
    upper_pu: Floats

    def __len__(self) -> int:
        return len(self.trafo)

    def turns(self, tap_pos: Ints) -> Floats:
        """The turns of each tapped winding, over those that it has in the net."""
        at, first = (1 + self.step * (pos - self.neutral) for pos in (tap_pos, self.start))
        return np.asarray(at / first)

    def outside(self, voltage_pu: Floats) -> Ints:
        """For each [changer, step], 1 above the band, −1 below it, and else 0."""
        return np.asarray(
            1 * (voltage_pu > self.upper_pu[:, None]) - (voltage_pu < self.lower_pu[:, None])
        )

    def moves(self, voltage_pu: Floats, tap_pos: Ints) -> Ints:
        """−1, 0 or 1 for each [changer, step]: towards the band, unless at the end stop."""
        raising = np.where(self.on_lv_side == (self.step > 0), 1, -1)[:, None]
        move = -raising * self.outside(voltage_pu)
        can_fall, can_rise = tap_pos > self.lowest[:, None], tap_pos < self.highest[:, None]
        return np.asarray(move * np.where(move > 0, can_rise, can_fall))


def is_connected(feeder: Feeder) -> Bools:
    """Which transformers are closed at both ends, and feed a bus that no external grid holds."""
    trafo, model = feeder.net.trafo, feeder.model
    live = model.ends.element[model.ends.table == BRANCH_TABLES.index("trafo")]
    switch = feeder.net.switch
    opened = switch.element[(switch.et == "t") & ~switch.closed.astype(bool)]
    free = feeder.buses[model.meters.bus_node < model.free_count]
    return np.asarray(trafo.index.isin(live) & ~trafo.index.isin(opened) & trafo.lv_bus.isin(free))


def asked_to_regulate(feeder: Feeder, control: TapControl) -> Bools:
    """The transformers that are named, or else all."""
    if control.trafos is None:
        return np.ones(len(feeder.net.trafo), bool)
    return np.asarray(np.any([referred_to(feeder.net, name) for name in control.trafos], axis=0))


def find_tap_changers(feeder: Feeder, control: TapControl | None) -> TapChangers:
    """Those that can regulate, of those that are asked to. A shard's feeder may have none."""
    taps = tap_table(feeder.net)
    chosen = is_connected(feeder) & (taps.obstacle == "") & (control is not None)
    control = control or TapControl()
    chosen &= asked_to_regulate(feeder, control)
    taps = taps[chosen].sort_index()
    step = taps.step.to_numpy(float)
    band_pu = BAND_IN_STEPS * np.abs(step) * control.target_pu
    if control.band_pu is not None:
        band_pu = np.full(len(step), control.band_pu)
    return TapChangers(
        trafo=taps.index.to_numpy(np.int64),
        bus=feeder.net.trafo.lv_bus[taps.index].to_numpy(np.int64),
        on_lv_side=taps.on_lv_side.to_numpy(bool),
        step=step,
        neutral=taps.tap_neutral.to_numpy(float),
        lowest=taps.tap_min.to_numpy(np.int64),
        highest=taps.tap_max.to_numpy(np.int64),
        start=taps.tap_pos.to_numpy(np.int64),
        lower_pu=control.target_pu - band_pu / 2,
        upper_pu=control.target_pu + band_pu / 2,
    )
