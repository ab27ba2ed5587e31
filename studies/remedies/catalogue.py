"""The larger transformers and cables that a net can get, and the net that has them."""

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

from districtsim.core.errors import InputError, suggest
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.source_lines import SOURCE_LINE
from districtsim.grid.powerflow.adapter import Net
from districtsim.scenarios.schema.feeder import FeederSettings
from districtsim.scenarios.schema.remedies import Remedies
from districtsim.studies.remedies.measures import Work

MOST_CABLES = 4
_MOST_KEPT_FEEDERS = 8
_RATINGS_KVA = (
    *(100, 160, 250, 400, 630, 800, 1000, 1250, 1600, 2000, 2500, 4000, 6300),
    *(10_000, 16_000, 25_000, 31_500, 40_000, 63_000, 80_000, 100_000),
)
_LINE_DATA = "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"


class Rung(NamedTuple):
    """A size of a line or transformer, with its rating and its impedance over today's."""

    size: float
    rating: float
    impedance: float


class _Feeders(dict[tuple[tuple[Work, ...], float], Feeder]):
    """The feeders that were used last, which take longer to build than to run. They stay here."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Feeders, ()


class Catalogue:
    """Sizes are those of `Work`. The first rung, of size 0, is the element as it is."""

    def __init__(self, net: Net, settings: FeederSettings, keys: Remedies, label: str) -> None:
        self._settings, self._label, self._feeders = settings, label, _Feeders()
        self.net, self._cable_name = net, keys.cables.std_type
        self._ratings_kva = keys.transformer.ratings_kva or _RATINGS_KVA
        self._cable = _find_cable(net, self._cable_name, label) if self._cable_name else None
        self._ladders: dict[tuple[str, int], list[Rung]] = {}

    def ladder(self, element: str, index: int) -> list[Rung]:
        """The sizes of an element, each stronger than the one before."""
        if (element, index) not in self._ladders:
            self._ladders[element, index] = [Rung(0, 1, 1), *self._rungs(element, index)]
        return self._ladders[element, index]

    def _rungs(self, element: str, index: int) -> list[Rung]:
        if element == "trafo":
            kva = 1000 * self.net.trafo.sn_mva.at[index]
            return [
                Rung(new, new / kva, kva / new) for new in self._ratings_kva if new > 1.001 * kva
            ]
        if element != "line":
            return []
        line, counts = self.net.line.loc[index], range(1, MOST_CABLES + 1)
        if str(line.get("name")).startswith(SOURCE_LINE):
            # It stands for the whole grid above, which no metre of cable makes stronger.
            return []
        if self._cable is None:
            return [Rung(n, 1 + n / line.parallel, 1 / (1 + n / line.parallel)) for n in counts]
        rating = self._cable["max_i_ka"] / (line.max_i_ka * line.parallel) if line.max_i_ka else 1
        old, new = (complex(d["r_ohm_per_km"], d["x_ohm_per_km"]) for d in (line, self._cable))
        impedance = abs(new) * line.parallel / max(abs(old), 1e-12)
        rungs = [Rung(n, n * rating, impedance / n) for n in counts]
        return [
            rung
            for rung in rungs
            if rung.rating > 1.001 or (rung.impedance < 0.999 and not rung.rating < 1)
        ]

    def quantities(self, element: str, index: int, size: float) -> dict[str, float]:
        """What a size takes, by the keys of its prices."""
        if not size:
            return {}
        if element == "line":
            return {"cables.cost_per_km": float(size * self.net.line.length_km.at[index])}
        units = float(self.net.trafo.parallel.at[index])
        return {"transformer.cost_fixed": units, "transformer.cost_per_kva": units * size}

    def feeder(self, works: tuple[Work, ...], load_factor: float) -> Feeder:
        """The feeder with these works, and with the loads that it keeps grown by this factor."""
        settings, place = self._settings, f"{self._label}: feeder.network"
        key = works, load_factor if settings.keep_loads else 1.0
        if key not in self._feeders:
            # The study has already said what there is to say about this net.
            net, keep = self._reinforced(*key), settings.keep_loads
            self._feeders[key] = Feeder(net, keep, place, lambda _: None, settings.phases)
        self._feeders[key] = self._feeders.pop(key)
        if len(self._feeders) > _MOST_KEPT_FEEDERS:
            del self._feeders[next(iter(self._feeders))]
        return self._feeders[key]

    def _reinforced(self, works: Iterable[Work], load_factor: float) -> Net:
        net = copy.copy(self.net)
        for name in ("line", "trafo", "load", "asymmetric_load"):
            net[name] = net[name].copy()
        for name in ("load", "asymmetric_load"):
            net[name]["scaling"] *= load_factor
        for element, index, size, _ in works:
            if element == "trafo":
                net.trafo.at[index, "pfe_kw"] *= size / (1000 * net.trafo.sn_mva.at[index])
                net.trafo.at[index, "sn_mva"] = size / 1000
            elif self._cable is None:
                net.line.at[index, "parallel"] += int(size)
            else:
                self._replace_line(net, index, int(size))
        return net

    def _replace_line(self, net: Net, index: int, count: int) -> None:
        assert self._cable is not None
        line = net.line
        for part in "rx":
            zero, positive = f"{part}0_ohm_per_km", f"{part}_ohm_per_km"
            if zero in line and line.at[index, positive]:
                # Without the type's own data, the line keeps its ratio of the two sequences.
                scaled = self._cable[positive] * line.at[index, zero] / line.at[index, positive]
                line.at[index, zero] = self._cable.get(zero, scaled)
        for column in _LINE_DATA:
            line.at[index, column] = self._cable[column]
        line.at[index, "parallel"], line.at[index, "std_type"] = count, self._cable_name


def _find_cable(net: Net, name: str, label: str) -> dict[str, float]:
    from pandapower.std_types import basic_line_std_types

    types = basic_line_std_types() | net.std_types.get("line", {})
    if name not in types:
        raise InputError(
            f"{label}: remedies.cables.std_type: neither the net nor pandapower has the line type "
            f"{name!r}. {suggest(name, types)}"
        )
    return dict(types[name])
