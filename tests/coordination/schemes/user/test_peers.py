"""A user's scheme for peers."""

import numpy as np
import pytest
from own_code import BATTERY, Silent, cheap_first, home, net_kw
from streets import DEVICES, district

import districtsim

RING = {"communication.graph": "ring", "coordination.score_optimum": False}


def talk(rounds, settings=None, homes=None):
    """Every peer greets its neighbours in each round. Returns the summary, and what each read."""
    read = []

    class Greeting(districtsim.PeerScheme):
        def step(self, peer):
            read.extend((peer.name, peer.round, message) for message in peer.inbox)
            content = {"values": np.zeros(3)}
            peer.broadcast(content)
            content["values"] += 1
            peer.done = peer.round == rounds - 1
            if peer.round == 0:
                self.answer = peer.respond()
            return self.answer

    scenario = cheap_first(Greeting, *homes or [home(count=5)], settings=RING | (settings or {}))
    return districtsim.run(scenario).summary, read


def test_messages_reach_neighbours_as_copies_in_the_next_round_and_are_counted():
    summary, read = talk(3)
    heard = {(turn, message.sender, message.round) for name, turn, message in read if name == "a-1"}
    assert heard == {(1, "a-2", 0), (1, "a-5", 0), (2, "a-2", 1), (2, "a-5", 1)}
    assert not any(message.content["values"].any() for *_, message in read)
    sent = {
        key: summary["communication"][key] for key in ("messages_sent", "numbers_sent", "rounds")
    }
    assert sent == {"messages_sent": 30, "numbers_sent": 90, "rounds": 3}
    assert summary["coordination"]["converged"] and summary["coordination"]["messages"] == 30


def test_a_delay_holds_messages_back_for_whole_rounds():
    _, read = talk(6, {"communication.round_s": 1, "communication.delay_s": 2})
    assert {turn - message.round for _, turn, message in read} == {3}


def test_the_share_of_lost_messages_is_the_loss():
    summary, read = talk(200, {"communication.loss": 0.3})
    assert summary["communication"]["messages_lost"] / 2000 == pytest.approx(0.3, abs=0.03)
    # The last round's ten messages are never read.
    assert 0 <= 2000 - summary["communication"]["messages_lost"] - len(read) <= 10


def test_nothing_passes_a_failed_link():
    summary, read = talk(3, {"communication.outages": [{"link": ["a-1", "a-2"]}]})
    assert {message.sender for name, _, message in read if name == "a-1"} == {"a-5"}
    assert summary["communication"]["messages_lost"] == 6


def test_peers_find_each_other_past_agents_outside_the_scheme():
    homes = [home("a"), home("b", scheme="rule"), home("c"), home("d", scheme="rule")]
    _, read = talk(2, homes=homes)
    assert {(name, message.sender) for name, _, message in read} == {("a", "c"), ("c", "a")}


@pytest.mark.parametrize(
    "settings",
    [{"coordination.max_rounds": 4}, {"communication.deadline": "4s", "communication.round_s": 1}],
)
def test_peers_that_never_settle_are_stopped_and_reported(settings):
    plans = talk(1000, settings)[0]["coordination"]
    assert (plans["converged"], plans["iterations"]) == (False, 4)


def test_a_peer_that_says_nothing_plans_as_under_decentralized():
    own, built_in = (
        districtsim.run(
            district(DEVICES | {"coordination.scheme": s, "coordination.score_optimum": False})
        )
        for s in (Silent, "decentralized")
    )
    assert net_kw(own) == pytest.approx(net_kw(built_in), abs=1e-6)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda peer: 1 / 0, r"Faulty of 'a-1', at 2024-01-10 .* test_peers.py, line \d+: Zero"),
        (lambda peer: peer.send("a-3", 1), "'a-1' has no link to 'a-3'"),
        (lambda peer: peer.respond(np.nan), "of 'a-1', at 2024.*price is nan"),
        (lambda peer: 3.0, r"line \d+\), for 'a-1' at 2024.*its result is 3.0"),
    ],
)
def test_a_faulty_peer_is_named_with_its_line_and_time(step, message):
    faulty = type("Faulty", (districtsim.PeerScheme,), {"step": lambda _, peer: step(peer)})
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(cheap_first(faulty, home(count=5), settings=RING))


def test_a_pool_cannot_be_planned_by_peers():
    pool = {"name": "pool", "ownership": "shared", **BATTERY}
    with pytest.raises(districtsim.InputError, match="only their own data, but the pool of 'pool'"):
        districtsim.run(cheap_first(Silent, storage=[pool]))
