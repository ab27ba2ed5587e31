import pytest
from community_cases import community
from report_cases import answer
from small_cases import LOSSLESS

import districtsim
from districtsim.cli.headlines import headlines
from districtsim.report.run.communities import community_section

STREET = {"roof": [-6, 0], "<b>flat": [2, 4]}


def opening(result):
    return answer(result).replace("\u00a0", " ")


def test_without_storage_the_page_and_the_terminal_lead_with_the_gain():
    result = districtsim.run(community(STREET))
    assert "Sharing 2 kWh saves the 2 members 0.50 EUR over 2 hours. None of" in opening(result)
    assert (
        "gain of 0.50 EUR; members worse off: 0 of 2" in dict(headlines(result.summary))["Sharing"]
    )
    section = community_section(result)
    assert list(section.figures["community_gains"].data[0].y) == pytest.approx([0.25, 0.25])
    assert "pays no network fee or levies" in section.text
    assert "<b>flat" not in districtsim.write_report(result).read_text(encoding="utf-8")


def test_the_page_says_who_loses_and_which_fees_are_paid():
    tariff = {"import_price": 0.2, "network_fee_per_kwh": 0.1}
    keys = {"price": 0.3, "network_fee_reduction": 0.57, "sharing_fee_per_kwh": 0.01}
    result = districtsim.run(community(STREET, keys, tariff=tariff))
    assert "1 of them pays more than alone" in opening(result)
    text = community_section(result).text.replace("\u00a0", " ")
    assert "pays 43 % of the network fee and a fee of 0.01 EUR/kWh" in text


def test_the_page_keeps_the_savings_of_storage_and_of_sharing_apart():
    battery = {"capacity_kwh": 4, "power_kw": 4, "initial_soc": 0} | LOSSLESS
    result = districtsim.run(
        community(STREET, {}, "centralized", {"<b>flat": {"battery": battery}})
    )
    assert "Storage saves the district 1.00 EUR" in opening(result)
    assert "Without storage, sharing would save 0.50 EUR" in opening(result)
