"""The keys of the network operator's tools."""

from typing import Literal

from districtsim.scenarios.schema.fields import NotNegative, Section

Allocation = Literal["off", "equal", "proportional", "greatest_total"]


class Operator(Section):
    """How the network operator limits connections. Fixed caps are keys of each building or unit."""

    export_envelopes: Allocation = "off"
    """How the feeder's room for export is divided among the connections, in each step."""
    import_envelopes: Allocation = "off"
    """The same for import."""
    mixed_use: bool = True
    """Whether envelopes must also hold while some owners export and others import or stay idle."""
    dimming: bool = False
    """Whether chargers, heat pumps and battery charging are dimmed when a limit would break."""
    dimming_floor_kw: NotNegative = 4.2
    """What one dimmed device may still draw. Devices rated no higher are never dimmed."""

    @property
    def has_envelopes(self) -> bool:
        """Whether it publishes operating envelopes, either way."""
        return self.export_envelopes != "off" or self.import_envelopes != "off"
