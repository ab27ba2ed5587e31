"""The rounds of a user's peer scheme, whose messages pass through loss, delay and failures."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Agreement
from districtsim.coordination.communication.graphs import along_feeder
from districtsim.coordination.communication.network import Medium, Network
from districtsim.coordination.schemes.user.peer import Message, Peer, PeerScheme
from districtsim.coordination.schemes.user.responses import Answer, BestResponses
from districtsim.core.arrays import Ints
from districtsim.core.errors import InputError
from districtsim.core.users_code import users_code, wrong_answer
from districtsim.scenarios.build.district import District


class PeerLinks(NamedTuple):
    """Each peer's neighbours by their rows, and the (sender, receiver) pairs that work."""

    neighbours: dict[int, list[int]]
    working: set[tuple[int, int]]


def peer_links(network: Network, members: Ints, step: int) -> PeerLinks:
    """The graph among the members. Agents outside the scheme pass messages on between them."""
    topology, links = network.at(step), PeerLinks({row: [] for row in members.tolist()}, set())
    up = set(map(tuple, topology.links.tolist()))
    pairs = {
        tuple(sorted(members[list(pair)].tolist())) for pair in along_feeder(members, network.graph)
    }
    for one, other in sorted(pairs):
        links.neighbours[one].append(other)
        links.neighbours[other].append(one)
        is_direct = network.graph.has_edge(one, other)
        if (one, other) in up if is_direct else topology.group[one] == topology.group[other]:
            links.working.update([(one, other), (other, one)])
    return links


class PeerRounds:
    """One plan. In each round every peer reads what is due, and then all that they sent leaves."""

    def __init__(
        self,
        district: District,
        problem: Problem,
        schemes: dict[int, PeerScheme],
        links: PeerLinks,
        medium: Medium,
        inner_rounds: int,
    ) -> None:
        self._problem, self._schemes, self._links, self._medium = problem, schemes, links, medium
        names, own = district.names, problem.as_price_takers()
        outside_kw = problem.meters.net_kw[~problem.planned].sum(axis=0)
        self._rows = {names[row]: row for row in schemes}
        self._peers = {
            row: Peer(
                district,
                BestResponses(own.of_meter(row), np.zeros(1, np.int64), inner_rounds),
                names[row],
                tuple(names[other] for other in links.neighbours[row]),
                len(schemes),
                outside_kw,
            )
            for row in schemes
        }
        self._due: dict[tuple[int, int], list[Message]] = defaultdict(list)
        self._when = district.clock.local[problem.start]

    def run(self, max_rounds: int) -> Agreement:
        """Go on until all are done, and gather their last answers."""
        for row, peer in self._peers.items():
            with users_code(self._whose(row)):
                self._schemes[row].start(peer)
        answers, done, traffic = {}, False, self._medium.traffic
        while not done and traffic.rounds < max_rounds:
            answers = {row: self._step(row, traffic.rounds) for row in self._peers}
            self._post(traffic.rounds)
            traffic.rounds += 1
            done = all(peer.done for peer in self._peers.values())
        plan, store_meter = self._problem.idle(), self._problem.wiring.store_meter
        for row, answer in answers.items():
            plan.power_kw[store_meter == row] = answer._plan.power_kw
            plan.curtailed_kw[row] = answer._plan.curtailed_kw[0]
        converged = done and all(answer.converged for answer in answers.values())
        return Agreement(plan, converged, traffic.rounds, traffic.sent)

    def _whose(self, row: int) -> str:
        name = type(self._schemes[row]).__name__
        return f"The scheme {name} of {self._peers[row].name!r}, at {self._when},"

    def _step(self, row: int, turn: int) -> Answer:
        peer, scheme = self._peers[row], self._schemes[row]
        peer.round, peer.inbox = turn, self._due.pop((turn, row), [])
        with users_code(self._whose(row)):
            answer = scheme.step(peer)
        try:
            return peer._responses.own(answer, "its result")
        except InputError as error:
            what = f"for {peer.name!r} at {self._when}"
            raise wrong_answer(scheme.step, what, f"cannot be followed: {error}.") from None

    def _post(self, turn: int) -> None:
        medium, traffic = self._medium, self._medium.traffic
        for row, peer in self._peers.items():
            outbox, peer._outbox = peer._outbox, []
            lost = medium.rng.random(len(outbox)) < medium.loss
            for (name, message), is_lost in zip(outbox, lost, strict=True):
                traffic.sent += 1
                traffic.numbers += _numbers_in(message.content)
                if is_lost or (row, self._rows[name]) not in self._links.working:
                    traffic.lost += 1
                else:
                    self._due[turn + medium.hop_rounds, self._rows[name]].append(message)


def _numbers_in(content: object) -> int:
    if isinstance(content, Mapping):
        content = list(content.values())
    elif hasattr(content, "__dataclass_fields__"):
        content = [getattr(content, name) for name in content.__dataclass_fields__]
    if isinstance(content, list | tuple | set):
        return sum(map(_numbers_in, content))
    return int(getattr(content, "size", content is not None))
