"""Make a user's net into the one that is simulated, and say what changed.

Every change is made in the net itself, so that a plain `runpp` on `feeder.json` replays a run.
"""

import copy

import numpy as np

from districtsim.core.errors import Warn
from districtsim.grid.network.checks import check_net, listed
from districtsim.grid.network.zip_loads import SHARES, WARD_NAME
from districtsim.grid.powerflow.adapter import Net

CUSTOMER_TABLES = ("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage")
# These describe studies of the net, and can refer to elements that are removed.
_STUDY_TABLES = ("controller", "measurement", "poly_cost", "pwl_cost", "group")
STUDY_ENTRIES = ("profiles", "loadcases", "output_writer", "protection")
# Options saved in a net that only shape its admittances and powers, and are honoured.
_MODEL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "enforce_p_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
)
# Options that would change the results, and are not. The rest only steer pandapower's solver.
_FIXED_OPTIONS = {
    "distributed_slack": False,
    "enforce_q_lims": False,
    "tdpf": False,
    "trafo_loading": "current",
}


def prepare_net(original: Net, keep_loads: bool, place: str, warn: Warn, phases: int = 1) -> Net:
    """A checked copy of the net, with nothing in it that the simulation would not honour."""
    import pandapower

    def say(message: str) -> None:
        warn(f"{place}: {message}")

    net = copy.copy(original)
    for name in STUDY_ENTRIES:
        net.pop(name, None)
    if running := int(net.controller.in_service.sum()):
        say(controllers_ignored(running))
    for name in _STUDY_TABLES:
        net[name] = net[name].iloc[:0]
    net = copy.deepcopy(net)
    pandapower.reset_results(net)
    _keep_model_options(net, say)

    if not keep_loads:
        for name in CUSTOMER_TABLES:
            net[name] = net[name][net[name].slack.astype(bool)] if name == "gen" else net[name][:0]
        if "name" in net.ward:
            net.ward = net.ward[~net.ward.name.astype(str).str.startswith(WARD_NAME)]
    check_net(net, place)
    if not keep_loads:
        _note_wards(net, say)
    _replace_slack_generators(net, say)
    _open_dead_windings(net)
    _note_ignored_taps(net, say)
    _note_unrated_lines(net, say)
    is_unbalanced = net.asymmetric_load.in_service.any() or net.asymmetric_sgen.in_service.any()
    if is_unbalanced and phases == 1:
        say("unbalanced loads and generators are treated as balanced: their phases are summed.")
    return net


def controllers_ignored(count: int) -> str:
    """The warning for a net that came with controllers."""
    return (
        f"the net's controllers ({count}) are not run; set points stay as saved, and so do taps "
        "unless feeder.tap_control regulates them."
    )


def _keep_model_options(net: Net, say: Warn) -> None:
    saved = net.get("user_pf_options") or {}
    if not saved.get("voltage_depend_loads", True):
        net.load[SHARES] = 0.0
    net["user_pf_options"] = {name: saved[name] for name in _MODEL_OPTIONS if name in saved}
    ignored = [
        name for name, default in _FIXED_OPTIONS.items() if saved.get(name, default) != default
    ]
    if ignored:
        say(f"the net's power flow options {', '.join(ignored)} are reset to their defaults.")


def _note_wards(net: Net, say: Warn) -> None:
    """A ward stands for a neighbouring grid, so it stays when the customers go."""
    for name in ("ward", "xward"):
        wards = net[name][net[name].in_service.astype(bool)]
        drawn_kw = 1000 * (wards.ps_mw + wards.pz_mw)
        if drawn_kw.any():
            say(
                f"{listed(name, wards.index[drawn_kw != 0])}: wards stay when the loads are "
                f"removed, and add {drawn_kw.sum():,.6g} kW to the import at nominal voltage. Set "
                "in_service to false to leave them out."
            )


def _replace_slack_generators(net: Net, say: Warn) -> None:
    """The import is measured at external grids, so every slack must be one."""
    import pandapower

    slack = net.gen[net.gen.slack.astype(bool)]
    running = slack[slack.in_service]
    for generator in running.itertuples():
        pandapower.create_ext_grid(net, generator.bus, generator.vm_pu, name=generator.name)
    net.gen = net.gen.drop(slack.index)
    if len(running):
        say(f"{listed('gen', running.index)}: a slack generator is treated as an external grid.")


def _open_dead_windings(net: Net) -> None:
    """pandapower gives no loading at all for a transformer with a winding on a bus that is off."""
    import pandapower

    off = net.bus.index[~net.bus.in_service]
    for column in ("hv_bus", "mv_bus", "lv_bus"):
        for index, bus in net.trafo3w[column][net.trafo3w[column].isin(off)].items():
            at_winding = (net.switch.element == index) & (net.switch.bus == bus)
            net.switch = net.switch[~(at_winding & (net.switch.et == "t3"))]
            pandapower.create_switch(net, bus, index, "t3", closed=False)


def _note_ignored_taps(net: Net, say: Warn) -> None:
    for name in ("trafo", "trafo3w"):
        table = net[name]
        if not {"tap_pos", "tap_neutral", "tap_changer_type"} <= set(table.columns):
            continue
        moved = (table.tap_pos.astype(float) - table.tap_neutral.astype(float).fillna(0)).abs() > 0
        typed = table.tap_changer_type.isin(["Ratio", "Symmetrical", "Ideal", "Tabular"])
        if "tap_dependency_table" in table:
            typed |= table.tap_dependency_table.eq(True)
        ignored = table.index[moved & ~typed & table.in_service]
        if len(ignored):
            say(
                f"{listed(name, ignored)}: tap_pos has no effect, because tap_changer_type is not "
                'set. Set it to "Ratio", or give feeder.tap_pos, to use the tap.'
            )


def _note_unrated_lines(net: Net, say: Warn) -> None:
    unrated = ~(net.line.max_i_ka * net.line.df > 0) & net.line.in_service
    if unrated.any():
        # A rating of 0 would be an infinite loading in a replay.
        net.line.loc[unrated, "max_i_ka"] = np.nan
        say(
            f"{listed('line', net.line.index[unrated])}: there is no rating, so loading is "
            "neither reported nor limited. Set max_i_ka."
        )
