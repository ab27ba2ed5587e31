import pytest


@pytest.fixture
def in_process(monkeypatch):
    """OpenDSS without a process of its own, which would take most of a small test's time."""
    from districtsim.grid.network.formats.opendss import reader

    monkeypatch.setattr(reader, "call_isolated", lambda function, given, _: function(given))
