"""Three-phase transformers of two windings."""

import math
from collections.abc import Mapping
from typing import Any

import pandapower

from districtsim.grid.network.formats.opendss.snapshot import PHASE_NODES, Element, Snapshot
from districtsim.grid.powerflow.adapter import Net

# OpenDSS gives a transformer no path for zero-sequence current but through its windings.
_ZERO_SEQUENCE = {"mag0_percent": 1e8, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
_DEFAULT_TAPS = {"min_tap": 0.9, "max_tap": 1.1, "taps": 32}
# In steps. A tap of 1.00625 is often written with fewer digits.
_TAP_ROUNDING = 1e-3


def check_transformers(circuit: Snapshot) -> None:
    """Refuse the first that cannot be represented."""
    for element in circuit.of_kind("transformer"):
        windings = element.figures["windings"]
        if len(windings) != 2 or element.nodes.shape[1] != 4:
            raise element.error(
                f"has phases={element.nodes.shape[1] - 1} and windings={len(windings)}. Only "
                "three-phase transformers of two windings are modelled; replace it, or its bank, "
                "by one of those."
            )
        for winding, nodes in zip(windings, element.nodes.tolist(), strict=True):
            if tuple(nodes[:3]) != PHASE_NODES or (nodes[3] and not winding["is_delta"]):
                raise element.error(
                    f"has a winding on the nodes {'.'.join(map(str, nodes))}. Only the nodes 1.2.3 "
                    "with a solidly earthed star point are modelled."
                )
            if not min(winding["kv"], winding["kva"], winding["tap"]) > 0:
                raise element.error("needs kV, kVA and a tap above 0 on each winding.")
        if (element.is_open.any(axis=1) != element.is_open.all(axis=1)).any():
            raise element.error("is open on only some of its phases. Open all of them, or none.")


def add_transformers(net: Net, circuit: Snapshot, index: Mapping[str, int]) -> None:
    """Add those that `check_transformers` has passed."""
    for element in circuit.of_kind("transformer"):
        figures, windings = element.figures, element.figures["windings"]
        high, low = (0, 1) if windings[0]["kv"] >= windings[1]["kv"] else (1, 0)
        rated_kv = [winding["kv"] * winding["tap"] for winding in windings]
        taps: dict[str, Any] = {}
        for winding, side in ((high, "hv"), (low, "lv")):
            if not taps and (taps := _tap_changer(element, winding, side)):
                rated_kv[winding] /= 1 + taps["tap_pos"] * taps["tap_step_percent"] / 100
        kva, resistance = windings[0]["kva"], sum(winding["r_percent"] for winding in windings)
        impedance = math.hypot(resistance, figures["x_percent"])
        is_delta = windings[high]["is_delta"], windings[low]["is_delta"]
        trafo = pandapower.create_transformer_from_parameters(
            net,
            index[element.buses[high]],
            index[element.buses[low]],
            name=element.name,
            sn_mva=kva / 1000,
            vn_hv_kv=rated_kv[high],
            vn_lv_kv=rated_kv[low],
            vk_percent=impedance,
            vkr_percent=resistance,
            vk0_percent=impedance,
            vkr0_percent=resistance,
            pfe_kw=kva * figures["iron_percent"] / 100,
            i0_percent=math.hypot(figures["iron_percent"], figures["magnetising_percent"]),
            shift_degree=(is_delta[0] != is_delta[1]) * (-30 if figures["leads"] else 30),
            vector_group=("D" if is_delta[0] else "YN") + ("d" if is_delta[1] else "yn"),
            **_ZERO_SEQUENCE,
            **taps,
        )
        for bus, is_open in zip(element.buses, element.is_open, strict=True):
            if is_open.any():
                pandapower.create_switch(net, index[bus], trafo, "t", closed=False)


def _tap_changer(element: Element, number: int, side: str) -> dict[str, Any]:
    """The taps of a winding that is regulated or has a range of its own, if it stands on one.

    OpenDSS gives every winding 32 taps by default, which says nothing of the real transformer.
    """
    winding = element.figures["windings"][number]
    has_range = any(not math.isclose(winding[key], usual) for key, usual in _DEFAULT_TAPS.items())
    step = (winding["max_tap"] - winding["min_tap"]) / max(winding["taps"], 1)
    if not (has_range or element.figures["regulated"] == number + 1) or not step > 0:
        return {}
    lowest, position, highest = ((winding[key] - 1) / step for key in ("min_tap", "tap", "max_tap"))
    lowest, highest = math.ceil(lowest - _TAP_ROUNDING), math.floor(highest + _TAP_ROUNDING)
    if abs(position - round(position)) > _TAP_ROUNDING or not lowest <= round(position) <= highest:
        return {}
    return {
        "tap_side": side,
        "tap_changer_type": "Ratio",
        "tap_step_percent": 100 * step,
        "tap_neutral": 0,
        "tap_min": lowest,
        "tap_max": highest,
        "tap_pos": round(position),
    }
