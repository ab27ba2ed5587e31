"""Users' bidders and clearing rules."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from community_cases import community

import districtsim
from districtsim import Bid

NET_KW = {"roof": [-2, -1, -3, -1], "flat": [1, 2, 2, 4]}
FILE = """import districtsim


class Mine(districtsim.Bidder):
    def bid(self, now):
        if now.time.hour == 2 and now.agent == "flat":
            return {}
        return districtsim.Bid(now.position_kwh, 0.2)
"""


def run(auction, **tables):
    return districtsim.run(community(NET_KW, {"price": "auction", "auction": auction}, **tables))


def test_a_bidder_sees_its_forecast_and_the_past_but_not_the_future():
    seen = []

    class Watcher(districtsim.Bidder):
        def bid(self, now):
            seen.append((self, now))
            return Bid(now.position_kwh, now.max_buy_price)

    plans = {"scheme": "rule", "replan": "2h", "forecast": "persistence"}
    run({}, extra={"flat": {"bidder": Watcher}}, coordination=plans)
    *_, last = own = [now for bidder, now in seen if bidder is seen[0][0]]
    assert [now.position_kwh for now in own] == [1, 1, 2, 2]
    assert (last.agent, last.time.hour, last.load_kw, last.planned_kw) == ("flat", 3, 2, 0)
    assert (last.import_price, last.export_price) == (0.3, 0.05)
    assert last.past_price.tolist() == [0.05, 0.05, 0.3]
    assert last.past_traded_kwh.tolist() == last.past_volume_kwh.tolist() == [1, 1, 1]
    assert last.past_metered_kwh.tolist() == [1, 2]
    assert not last.past_price.flags.writeable


def test_a_bidder_may_bid_a_curve_or_stay_away():
    class Curve(districtsim.Bidder):
        def bid(self, now):
            return None if now.time.hour else [Bid(0.5, 0.25), Bid(1, 0.1), Bid(9, 0.01)]

    trades = run({"clearing": "pay_as_bid"}, extra={"flat": {"bidder": Curve}}).table("trades")
    assert trades.energy_kwh.tolist() == pytest.approx([-1.5, 1.5])
    assert trades.price.tolist() == pytest.approx([0.05, (0.125 + 0.1) / 1.5])


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("1 / 0", ["line 7", "ZeroDivisionError"]),
        ("districtsim.Bid(1, float('nan'))", ["line 5", "price is nan"]),
        ("districtsim.Bid('1', 0.1)", ["line 5", "energy_kwh is '1'"]),
        ("(1, 0.1)", ["line 5", "must return a districtsim.Bid"]),
        ("[districtsim.Bid(1, 0.1), districtsim.Bid(-1, 0.2)]", ["line 5", "one side"]),
    ],
)
def test_a_faulty_bidder_gets_one_message_with_file_line_agent_and_time(tmp_path, answer, words):
    (tmp_path / "mine.py").write_text(FILE.format(answer))
    with pytest.raises(districtsim.InputError) as error:
        run({"bidder": f"{tmp_path / 'mine.py'}:Mine"})
    for word in (*words, "mine.py", "'flat'", "2024-01-10 02:00"):
        assert word in str(error.value)


@pytest.mark.parametrize(
    ("auction", "words"),
    [
        ({"bidder": "truthfull"}, r"communities\[0\].auction.bidder .* 'truthful'"),
        ({"clearing": "pay-as-bid"}, r"communities\[0\].auction.clearing .* 'pay_as_bid'"),
        ({"bidder": int}, "subclass of districtsim.Bidder"),
    ],
)
def test_an_unknown_name_is_refused(auction, words):
    with pytest.raises(districtsim.InputError, match=words):
        run(auction)


def test_a_bidder_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "offered_bidders.py").write_text(FILE.format("None"))
    (info := tmp_path / "offered_bidders-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: offered-bidders\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[districtsim.bidders]\nmine = offered_bidders:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = run({"bidder": "mine"})
    assert result.table("auctions").volume_kwh.tolist() == [1, 1, 0, 1]
    assert result.table("bidders").bidder.tolist() == ["Mine", "Mine"]


def rule_that_answers(answer):
    class Fixed(districtsim.ClearingRule):
        def clear(self, energy_kwh, price):
            return answer

    return Fixed


def test_a_users_clearing_rule_sets_the_trades_and_may_leave_a_spread():
    result = run({"clearing": rule_that_answers(([-0.5, 0.5], [0.1, 0.2]))})
    found = result.summary["auction"]
    assert (found["volume_kwh"], found["spread"]) == pytest.approx((2, 0.2))
    assert found["efficiency"] == pytest.approx(2 / 5)
    assert result.accounts.auction_spread.tolist() == pytest.approx([-0.1, -0.1])


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (([-1, 0.5], 0.1), "add up to -0.5 kWh"),
        (([-2, 2], 0.1), "an order of 1 kWh trades 2 kWh"),
        (([-1, 1], 0.4), "the limit 0.3 trades at 0.4"),
        (([-1, 1], np.nan), "the price is nan"),
        (None, "must return the energies and the prices"),
    ],
)
def test_a_clearing_rule_that_breaks_the_books_is_refused(answer, words):
    with pytest.raises(districtsim.InputError, match=f"'street' at 2024-01-10 00:00.*{words}"):
        run({"clearing": rule_that_answers(answer)})


def test_the_examples_bidder_trades_more_than_chance_and_leaves_less_spread_than_truth(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "own_bidder.py"))
    truthful, chance, own = (line.split() for line in capsys.readouterr().out.splitlines())
    assert truthful[2] == "100.0%," and float(own[3]) > float(chance[3])
    assert float(own[-2]) < float(truthful[-2])
