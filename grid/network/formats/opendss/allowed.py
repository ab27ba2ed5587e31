"""What OpenDSS is told of a script, and how it is spelled. Nothing else reaches it."""

import re

from districtsim.scenarios.opendss.syntax import QUOTES, Command, Parameter, shown

CUSTOMERS = ("load", "pvsystem", "generator", "storage")
CLASSES = (
    *("vsource", "line", "transformer", "capacitor", "reactor", *CUSTOMERS),
    *("linecode", "xfmrcode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata"),
    *("regcontrol", "swtcontrol"),
)
CONTROLS = {
    "capcontrol": "CapControl",
    "invcontrol": "InvControl",
    "expcontrol": "ExpControl",
    "storagecontroller": "StorageController",
    "gendispatcher": "GenDispatcher",
}
PROTECTION = {"fuse": "Fuse", "relay": "Relay", "recloser": "Recloser"}
SHAPES = {
    "loadshape": "LoadShape",
    "tshape": "TShape",
    "priceshape": "PriceShape",
    "growthshape": "GrowthShape",
    "xycurve": "XYCurve",
}
# These take no part in a power flow.
OBSERVERS = ("monitor", "energymeter", "sensor", "spectrum", "tcc_curve", "dynamicexp")
LEFT_OUT = {*CONTROLS, *PROTECTION, *SHAPES, *OBSERVERS}

OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "longlinecorrection"),
    *("loadmult", "genmult", "allocationfactors", "cfactors", "year", "%growth", "voltagebases"),
}
# These refer to objects that are left out, write a log, or feed a library.
DROPPED_PROPERTIES = {
    *("yearly", "daily", "duty", "growth", "cvrcurve", "tyearly", "tdaily", "tduty"),
    *("effcurve", "p-tcurve", "spectrum", "dynamiceq", "dynout"),
    *("debugtrace", "eventlog", "userdata", "shaftdata", "dynadata"),
}
_NAMES_FILE = re.compile("file|dll|usermodel|shaftmodel")
# OpenDSS allocates by these counts without checking them.
_HIGHEST = {"phases": 12, "nphases": 12, "nconds": 12, "windings": 12}
_HIGHEST |= {"numsteps": 100, "seasons": 100}
_PLAIN = re.compile(r"""(?![\[({"'])(?!.*//)[^\s,!]+""")
# Inside an array, `=` makes OpenDSS read a file: (file=a.csv), but also (d=a.dbl).
_NOT_DATA = re.compile(r"=|(?<![^\s,|])@|[\x00-\x08\x0a-\x1f]")


def is_passed_on(command: Command, parameter: Parameter) -> bool:
    """Whether OpenDSS gets a property, whose name is spelled out. A harmful one is refused."""
    name, value, _ = parameter
    if _NAMES_FILE.search(name):
        if value.lower() in ("", "none"):
            return False
        raise command.error(
            f"{name} would load {shown(value)}, and a feeder is read as data. Remove it."
        )
    if name in _HIGHEST and value.strip() not in map(str, range(1, _HIGHEST[name] + 1)):
        raise command.error(
            f"{name} is {shown(value)}; it must be a whole number from 1 to {_HIGHEST[name]}."
        )
    # An empty value would make OpenDSS skip the rest of the line.
    return bool(value.strip()) and name not in DROPPED_PROPERTIES


def written(command: Command, parameter: Parameter) -> str:
    """The parameter in a form that OpenDSS can only read as this one name and value."""
    name, value, is_quoted = parameter
    closing = {start: end for start, end in QUOTES.items() if end not in value}
    if _NOT_DATA.search(value) or not closing:
        raise command.error(
            f"{name or 'the name'} is {shown(value)}, which names a file or an undefined variable, "
            "or has a stray character. Write the values themselves."
        )
    if is_quoted or not _PLAIN.fullmatch(value):
        start, end = next(iter(closing.items()))
        value = f"{start}{value}{end}"
    return f"{name}={value}" if name else value
