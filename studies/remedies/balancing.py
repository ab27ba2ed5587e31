"""Which buildings to move to other phases, by sensitivities, and the district after the moves."""

from dataclasses import replace

import numpy as np

from districtsim.core.arrays import Floats, Records
from districtsim.core.grid_state import GridState
from districtsim.core.phases import ALL_PHASES, PHASES, UNSET
from districtsim.grid.site import Site
from districtsim.scenarios.build.district import District
from districtsim.studies.remedies.bottlenecks import worst_spots
from districtsim.studies.remedies.measures import Move

_MOST_SPOTS, _MOST_STEPS = 20, 24
# In tolerances. Limits this near count too, so that moves leave some room and break no others.
_NEAR, _ROOM = 15.0, 2.0
_LEAST_GAIN = 0.02


def find_moves(
    site: Site, state: GridState, excess: Floats, by_phase_kw: Floats, most: int
) -> list[Move]:
    """One move after another, each the best for the squared excess.

    `by_phase_kw` is what the agents drew, as [phase, agent, step].
    """
    assert site.feeder is not None
    near = worst_spots(site, state, excess, -_NEAR)
    spots = [spot for spot in near if site.limits.describe(spot).phase][:_MOST_SPOTS]
    limits = np.unique([spot - spot % 3 + np.arange(3) for spot in spots]).astype(np.int64)
    hardest = np.argsort(-excess.max(axis=0), kind="stable")[:_MOST_STEPS]
    limits, steps = (
        part.ravel() for part in np.meshgrid(limits, hardest[state.converged[hardest]])
    )
    slopes = site.limits_everywhere.gradient(state, limits, steps)[0].tocsc()
    # [turn − 1, pair, agent]
    change = np.zeros((2, len(steps), len(site.bus)))
    for phase in range(3):
        at_agents = slopes[:, site.flow.connections * site.bus_row + phase].toarray()
        for turn in (1, 2):
            moved_kw = by_phase_kw[phase - turn][:, steps] - by_phase_kw[phase][:, steps]
            change[turn - 1] += at_agents * moved_kw.T
    if "phases" in (buses := site.feeder.net.bus):
        lacks = [
            isinstance(c, str) and 0 < len(set(c) & set(PHASES)) < 3 for c in buses.phases[site.bus]
        ]
        change[:, :, lacks] = 0
    beyond, moves = excess[limits, steps] + _ROOM, list[Move]()
    while len(moves) < most and (now := float((np.maximum(beyond, 0) ** 2).sum())) > 0:
        after = (np.maximum(beyond[:, None] + change, 0) ** 2).sum(axis=1)
        turn, agent = divmod(int(after.argmin()), len(site.bus))
        if after[turn, agent] > (1 - _LEAST_GAIN) * now:
            break
        moves.append(Move(agent, turn + 1, int(site.flow.phase[site.node[agent]])))
        beyond = beyond + change[turn, :, agent]
        change[:, :, agent] = 0
    return sorted(moves)


def with_moves(district: District, moves: tuple[Move, ...]) -> District:
    """Whatever is on one phase in a moved building goes on by its turn."""
    if not moves:
        return district
    agents, turn = district.agents.copy(), np.zeros(len(district.agents), np.int64)
    for move in moves:
        turn[move.agent], agents["phase"][move.agent] = move.turn, move.phase

    def turned(rows: Records, owner_turn: object, *keys: str) -> Records:
        rows = rows.copy()
        for key in keys:
            is_single = (rows[key] != UNSET) & (rows[key] != ALL_PHASES)
            rows[key] = np.where(is_single, (rows[key] + owner_turn) % 3, rows[key])
        return rows

    kinds = {k: getattr(district.equipment, k) for k in ("cars", "heat_pumps", "tanks", "own")}
    devices = {kind: turned(rows, turn[rows["agent"]], "phase") for kind, rows in kinds.items()}
    return replace(
        district,
        agents=turned(agents, turn, "phase", "pv_phase", "battery_phase"),
        equipment=replace(district.equipment, **devices),  # type: ignore[arg-type]
    )
