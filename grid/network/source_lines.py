"""The line that stands for the impedance of a converted feeder's source."""

from districtsim.grid.powerflow.adapter import Net

SOURCE_LINE = "impedance of Vsource."
"""How the name of such a line starts. It runs from the external grid to the source's own bus."""


def drop_source_line(net: Net, supply: int) -> int:
    """Remove such a line from the bus `supply`, if it has one. Returns the bus that is fed."""
    names = net.line.reindex(columns=["name"])["name"].astype(str)
    found = net.line[(net.line.from_bus == supply) & names.str.startswith(SOURCE_LINE)]
    if len(found) != 1:
        return supply
    # The bus keeps its row, since the indices of a feeder's copies follow from its highest.
    net.line, net.bus.loc[supply, "in_service"] = net.line.drop(found.index), False
    return int(found.to_bus.iloc[0])
