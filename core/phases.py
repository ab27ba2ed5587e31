"""How phases are numbered in arrays."""

PHASES = "a", "b", "c"
CONNECTIONS = (*PHASES, "abc")
"""What a device can sit on. Its number is its position here."""
ALL_PHASES = CONNECTIONS.index("abc")
UNSET = -1
"""A building that takes its phase from the net, or a device that is on its building's."""
