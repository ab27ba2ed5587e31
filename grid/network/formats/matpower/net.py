"""From a case's tables to a pandapower net with the same admittances and powers."""

import numpy as np
import pandapower
import pandas as pd

from districtsim.core.errors import InputError, Warn
from districtsim.grid.network.checks import listed
from districtsim.grid.network.formats.conversion import empty_net
from districtsim.grid.network.formats.matpower.case import Case
from districtsim.grid.network.formats.matpower.columns import NONE, PV, REF
from districtsim.grid.powerflow.adapter import Net

# pandapower needs a rating for every transformer. In multiples of baseMVA, this one never binds.
_UNRATED = 1000.0


def build_net(case: Case, name: str, note: Warn) -> Net:
    """Each bus has its number as its index, and each branch is named after its row."""
    net, bus = empty_net(name=name, sn_mva=case.base_mva), case.bus
    if len(blank := bus.index[bus.BASE_KV == 0]):
        note(
            f"{listed('bus', blank)}: baseKV is 0, and is taken as 1 kV. Voltages in pu, powers "
            "and loadings do not depend on it."
        )
    level_kv, is_on = bus.BASE_KV.replace(0, 1.0), bus.BUS_TYPE != NONE
    pandapower.create_buses(
        net, len(bus), level_kv.to_numpy(), bus.index, case.bus_names, in_service=is_on.to_numpy()
    )
    branch = case.branch.assign(
        name=[f"branch {row + 1}" for row in range(len(case.branch))],
        from_kv=level_kv[case.branch.F_BUS].to_numpy(),
        to_kv=level_kv[case.branch.T_BUS].to_numpy(),
        ratio=case.branch.TAP.replace(0, 1.0),
        rating_mva=case.branch.RATE_A.where(case.branch.RATE_A.between(0, np.inf, "neither")),
        # MATPOWER takes a branch out of service with either of its buses.
        is_on=(case.branch.BR_STATUS != 0)
        & case.branch[["F_BUS", "T_BUS"]].isin(set(bus.index[is_on])).all(axis=1),
    )
    is_line = (branch.from_kv == branch.to_kv) & (branch.ratio == 1) & (branch.SHIFT == 0)
    if is_line.any():
        _add_lines(net, branch[is_line])
    if not is_line.all():
        _add_transformers(net, branch[~is_line], note)
    _add_shunts(net, bus.GS - 1j * bus.BS)
    _add_generators(net, case)
    for create, sign, chosen in (
        (pandapower.create_loads, 1, (bus.PD > 0) | ((bus.PD == 0) & (bus.QD != 0))),
        (pandapower.create_sgens, -1, bus.PD < 0),
    ):
        if chosen.any():
            create(net, bus.index[chosen], *(sign * bus.loc[chosen, ["PD", "QD"]].to_numpy().T))
    return net


def _add_lines(net: Net, branch: pd.DataFrame) -> None:
    base_ohm = branch.from_kv**2 / net.sn_mva
    columns = {
        "from_buses": branch.F_BUS,
        "to_buses": branch.T_BUS,
        "r_ohm_per_km": branch.BR_R * base_ohm,
        "x_ohm_per_km": branch.BR_X * base_ohm,
        "c_nf_per_km": 1e9 * branch.BR_B / base_ohm / (2 * np.pi * net.f_hz),
        "max_i_ka": branch.rating_mva / 3**0.5 / branch.from_kv,
        "in_service": branch.is_on,
        "name": branch["name"],
    }
    arrays = {key: column.to_numpy() for key, column in columns.items()}
    pandapower.create_lines_from_parameters(net, length_km=1.0, **arrays)


def _add_transformers(net: Net, branch: pd.DataFrame, note: Warn) -> None:
    """MATPOWER's ideal transformer is at the from bus, before the impedance and its charging."""
    if len(unrated := branch.index[branch.rating_mva.isna() & branch.is_on]):
        note(
            f"{listed('branch', unrated + 1)}: the transformer has no rating, so its loading is "
            "reported as nearly 0. Set rateA."
        )
    rating_mva = branch.rating_mva.fillna(_UNRATED * net.sn_mva)
    percent, from_high = 100 * rating_mva / net.sn_mva, branch.from_kv >= branch.to_kv
    tapped_kv = branch.from_kv * branch.ratio
    columns = {
        "hv_buses": branch.F_BUS.where(from_high, branch.T_BUS),
        "lv_buses": branch.T_BUS.where(from_high, branch.F_BUS),
        "sn_mva": rating_mva,
        "vn_hv_kv": tapped_kv.where(from_high, branch.to_kv),
        "vn_lv_kv": branch.to_kv.where(from_high, tapped_kv),
        "vkr_percent": percent * branch.BR_R,
        "vk_percent": percent * np.copysign(np.hypot(branch.BR_R, branch.BR_X), branch.BR_X),
        "shift_degree": branch.SHIFT.where(from_high, -branch.SHIFT),
        "in_service": branch.is_on,
        "name": branch["name"],
    }
    arrays = {key: column.to_numpy() for key, column in columns.items()}
    pandapower.create_transformers_from_parameters(net, pfe_kw=0.0, i0_percent=0.0, **arrays)
    half_mva = -0.5j * branch.BR_B * net.sn_mva * branch.is_on
    _add_shunts(net, (half_mva / branch.ratio**2).set_axis(branch.F_BUS))
    _add_shunts(net, half_mva.set_axis(branch.T_BUS))


def _add_shunts(net: Net, drawn_mva: pd.Series) -> None:
    buses, mva = drawn_mva.index[drawn_mva != 0], drawn_mva[drawn_mva != 0].to_numpy()
    if len(buses):
        level_kv = net.bus.vn_kv[buses].to_numpy()
        pandapower.create_shunts(net, buses, mva.imag, mva.real, vn_kv=level_kv)


def _add_generators(net: Net, case: Case) -> None:
    gen = case.gen[case.gen.GEN_STATUS > 0]
    bus_type = case.bus.BUS_TYPE[gen.GEN_BUS].to_numpy()
    # Where a bus's generators disagree, MATPOWER holds the voltage of the last.
    held_pu = gen.groupby("GEN_BUS").VG.last()
    if not (bus_type == REF).any():
        raise InputError(
            "no reference bus has a generator in service, so there is no supply. Give the "
            "substation's bus the type 3, and a row in the gen table."
        )
    for bus in gen.GEN_BUS[bus_type == REF].unique():
        pandapower.create_ext_grid(net, bus, held_pu[bus], case.bus.VA[bus])
    if len(holding := gen[bus_type == PV]):
        buses = holding.GEN_BUS.to_numpy()
        pandapower.create_gens(net, buses, holding.PG.to_numpy(), held_pu[buses].to_numpy())
    if len(fixed := gen[(bus_type != PV) & (bus_type != REF)]):
        pandapower.create_sgens(net, fixed.GEN_BUS.to_numpy(), *fixed[["PG", "QG"]].to_numpy().T)
