"""Write a scenario's taps and supply voltage into its net, and refuse what cannot work.

They go into the net itself, so that shards and `feeder.json` have them too.
"""

import copy

import numpy as np

from districtsim.core.arrays import Bools, Floats
from districtsim.core.errors import InputError, Warn, suggest
from districtsim.grid.network.checks import listed
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.powerflow.adapter import Net, quietly
from districtsim.grid.regulation.changers import asked_to_regulate, is_connected
from districtsim.grid.regulation.transformers import described, names_of, referred_to, tap_table
from districtsim.scenarios.schema.feeder import FeederSettings, TapControl

_FIT_TAPS = "To give it taps, set tap_control.step_percent and tap_control.steps_each_way"
# No real tap changer takes half of a winding's turns, so beyond that the data is at fault.
_MOST_CHANGE = 0.5


def with_settings(
    feeder: Feeder, settings: FeederSettings, supply_pu: Floats | None, place: str, warn: Warn
) -> Feeder:
    """The feeder at its starting taps, and at its mean supply voltage."""
    net = copy.copy(feeder.source_net)
    net.trafo, net.ext_grid = net.trafo.copy(), net.ext_grid.copy()
    control = settings.tap_control
    with quietly():
        if supply_pu is not None:
            net.ext_grid["vm_pu"] = supply_pu.mean() if np.ptp(supply_pu) else supply_pu[0]
        if control is not None:
            asked = _asked(feeder, control, f"{place}.tap_control")
            if control.step_percent is not None:
                _fit_taps(net, asked, control)
        if settings.tap_pos is not None:
            _set_positions(net, settings.tap_pos, f"{place}.tap_pos")
        if control is not None:
            regulating = _regulating(net, asked, control, f"{place}.tap_control", warn)
            _check_ranges(net, regulating, control, f"{place}.tap_control")
            _put_in_use(net, regulating, tap_table(net).tap_pos.to_numpy())
    before = feeder.source_net
    if net.trafo.equals(before.trafo) and net.ext_grid.equals(before.ext_grid):
        return feeder
    return feeder.rebuilt(net, place)


def _find(net: Net, reference: int | str, place: str) -> Bools:
    if not (found := referred_to(net, reference)).any():
        names = [name for name in names_of(net) if name]
        hint = f"It has {listed('trafo', net.trafo.index)}." if len(net.trafo) else "It has none."
        if isinstance(reference, str) and names and not reference.strip().isdecimal():
            hint = suggest(reference, names)
        raise InputError(
            f"{place}: the feeder has no two-winding transformer {reference!r}. {hint}"
        )
    return found


def _asked(feeder: Feeder, control: TapControl, place: str) -> Bools:
    net, connected = feeder.net, is_connected(feeder)
    for reference in control.trafos or ():
        if (idle := _find(net, reference, f"{place}.trafos") & ~connected).any():
            raise InputError(
                f"{place}.trafos: {described(net, net.trafo.index[idle][0])} is switched off, or "
                "an external grid holds its low-voltage bus, so it cannot regulate. Leave it out."
            )
    return asked_to_regulate(feeder, control) & connected


def _fit_taps(net: Net, chosen: Bools, control: TapControl) -> None:
    assert control.steps_each_way is not None
    fitted = {
        "tap_side": "hv",
        "tap_changer_type": "Ratio",
        "tap_dependency_table": False,
        "tap_step_percent": control.step_percent,
        "tap_step_degree": 0.0,
        "tap_neutral": 0.0,
        "tap_pos": 0.0,
        "tap_min": -float(control.steps_each_way),
        "tap_max": float(control.steps_each_way),
    }
    for column, value in fitted.items():
        _write(net, chosen, column, value)


def _set_positions(net: Net, given: int | dict[str, int], place: str) -> None:
    taps = tap_table(net)
    positions = np.full(len(taps), np.nan)
    if isinstance(given, int):
        if not taps.has_taps.any():
            raise InputError(
                f"{place}: the feeder has no two-winding transformer with taps. Give one a "
                "tap_side, tap_step_percent, tap_min and tap_max in the net, or set "
                "feeder.supply_voltage_pu."
            )
        positions[taps.has_taps] = given
    else:
        found = {name: _find(net, name, place) for name in given}
        # One copy's own entry goes before that for all copies.
        for name in sorted(found, key=lambda name: -found[name].sum()):
            positions[found[name]] = given[name]
    chosen = ~np.isnan(positions)
    if (without := taps.index[chosen & ~taps.has_taps]).size:
        raise InputError(f"{place}: {described(net, without[0])} has no taps. Leave it out.")
    if len(beyond := taps[(positions < taps.tap_min) | (positions > taps.tap_max)]):
        first = beyond.iloc[0]
        raise InputError(
            f"{place}: {described(net, beyond.index[0])} has the positions {first.tap_min:g} to "
            f"{first.tap_max:g}; choose one of them."
        )
    _put_in_use(net, chosen, positions)


def _regulating(net: Net, asked: Bools, control: TapControl, place: str, warn: Warn) -> Bools:
    taps = tap_table(net)
    able, hindered = asked & (taps.obstacle == ""), taps[asked & (taps.obstacle != "")]
    if len(hindered) and (control.trafos is not None or not able.any()):
        raise InputError(
            f"{place}: {described(net, hindered.index[0])} {hindered.obstacle.iloc[0]}, so it "
            f"cannot regulate. {_FIT_TAPS}."
        )
    if not able.any():
        raise InputError(
            f"{place}: the feeder has no two-winding transformer in use, so nothing can regulate. "
            "Remove the key; feeder.supply_voltage_pu sets the voltage of the external grid."
        )
    for obstacle, group in hindered.groupby("obstacle"):
        warn(f"{place}: {listed('trafo', group.index)}: not regulated, since it {obstacle}.")
    three = net.trafo3w
    if control.trafos is None and len(three) and "tap_step_percent" in three:
        tapped = three.index[three.in_service & (three.tap_step_percent.astype(float).abs() > 0)]
        if len(tapped):
            warn(
                f"{place}: {listed('trafo3w', tapped)}: not regulated, since only two-winding "
                "transformers are. The taps stay as saved."
            )
    return np.asarray(able)


def _check_ranges(net: Net, regulating: Bools, control: TapControl, place: str) -> None:
    taps = tap_table(net)[regulating]
    reach = np.maximum(taps.tap_max - taps.tap_neutral, taps.tap_neutral - taps.tap_min)
    if len(wide := taps[reach * taps.step.abs() > _MOST_CHANGE]):
        raise InputError(
            f"{place}: the taps of {described(net, wide.index[0])} change its ratio by more than "
            f"{100 * _MOST_CHANGE:g} %. Check its step and its range of positions."
        )
    if len(beyond := taps[(taps.tap_pos < taps.tap_min) | (taps.tap_pos > taps.tap_max)]):
        first = beyond.iloc[0]
        raise InputError(
            f"{place}: {described(net, beyond.index[0])} stands at position {first.tap_pos:g}, "
            f"outside its range of {first.tap_min:g} to {first.tap_max:g}. Set feeder.tap_pos."
        )
    step_pu = taps.step.abs() * control.target_pu
    if control.band_pu is not None and control.band_pu < step_pu.max() - 1e-12:
        raise InputError(
            f"{place}.band_pu is {control.band_pu:g}, which is narrower than one step of "
            f"{described(net, int(step_pu.idxmax()))}, {step_pu.max():.4g} pu. The tap would hunt "
            f"back and forth. Widen the band, for example to {1.6 * step_pu.max():.3g}."
        )


def _put_in_use(net: Net, chosen: Bools, positions: Floats) -> None:
    """pandapower ignores the position of a tap changer that has no type, or no neutral."""
    taps = tap_table(net)
    _write(net, chosen & ~taps.is_typed.to_numpy(bool), "tap_changer_type", "Ratio")
    _write(net, chosen, "tap_neutral", taps.tap_neutral.to_numpy()[chosen])
    _write(net, chosen, "tap_pos", positions[chosen])


def _write(net: Net, chosen: Bools, column: str, value: object) -> None:
    if chosen.any():
        if isinstance(value, str):
            net.trafo[column] = net.trafo.reindex(columns=[column])[column].astype(object)
        net.trafo.loc[chosen, column] = value
