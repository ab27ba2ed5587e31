"""PV as an investment: which arrays are bought, how large they are, and the district without."""

from dataclasses import replace

import numpy as np

from districtsim.agents.context import Context, Inputs
from districtsim.agents.plugin import Findings
from districtsim.core.arrays import Bools, Floats
from districtsim.core.errors import InputError, counted, suggest
from districtsim.core.ordering import Key
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.economics import PvInvestment
from districtsim.scenarios.schema.generation import PvArray
from districtsim.scenarios.schema.scenario import Scenario, origin
from districtsim.scenarios.schema.series import LibraryProfile
from districtsim.simulation.economics.baseline import Baseline, without_storage
from districtsim.simulation.metrics.counterfactual import CounterfactualRun

WITHOUT_PV = Key["PvBaseline"]("the district without its storage and its new PV")


def pv_terms(scenario: Scenario) -> PvInvestment | None:
    """The terms of its PV, if that is an investment."""
    return scenario.economics.pv if scenario.economics else None


def buying_entries(scenario: Scenario) -> list[int]:
    """The positions of the `[[buildings]]` entries whose PV is still to be bought."""
    if (terms := pv_terms(scenario)) is None:
        return []
    return [
        index
        for index, entry in enumerate(scenario.buildings)
        if (terms.buildings == "all" or entry.name in terms.buildings)
        and (entry.pv != 0 or entry.from_simbench)
    ]


def rated_kw(district: District) -> tuple[Floats, Bools]:
    """The modules' rating that each agent buys, and where its highest output stands in for that."""
    terms, pv, rating = pv_terms(district.scenario), district.pv, np.zeros(len(district.agents))
    given = (terms and terms.peak_kw) or {}
    highest_kw, is_guess = pv.shapes.max(axis=1)[pv.row] * pv.scale, np.zeros(len(rating), bool)
    for index in buying_entries(district.scenario):
        entry = district.scenario.buildings[index]
        for row in np.flatnonzero((district.agents["entry"] == index) & (pv.scale > 0)):
            if (peak_kw := given.get(district.names[row], given.get(entry.name))) is not None:
                rating[row] = peak_kw
            elif isinstance(entry.pv, PvArray):
                rating[row] = pv.scale[row] * entry.pv.dc_ac_ratio
            elif isinstance(entry.pv, LibraryProfile):
                rating[row] = pv.scale[row]
            else:
                rating[row], is_guess[row] = highest_kw[row], highest_kw[row] > 0
    return rating, is_guess


class PvBaseline(Baseline):
    """The bills before either investment. Pools, communities and the scheme stay as they are."""

    provides = (WITHOUT_PV,)

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        """Refuse PV that cannot be found, or that cannot be told from wind power."""
        district, scenario = inputs.district, inputs.district.scenario
        terms, place = pv_terms(scenario), f"{origin(scenario).label}: economics.pv"
        assert terms is not None
        entries = [entry.name for entry in scenario.buildings]
        for name in () if terms.buildings == "all" else terms.buildings:
            if name not in entries:
                raise InputError(
                    f"{place}.buildings names {name!r}, which no [[buildings]] entry is called. "
                    f"One building of a group needs an entry of its own. {suggest(name, entries)}"
                )
        buyers = [scenario.buildings[index] for index in buying_entries(scenario)]
        for entry in (entry for entry in buyers if entry.wind is not None):
            raise InputError(
                f"{place} covers {entry.name!r}, whose wind power would be taken for PV. Leave it "
                "out of economics.pv.buildings, or give the turbine an entry of its own."
            )
        rating, is_guess = rated_kw(district)
        if not rating.any():
            raise InputError(f"{place} prices PV, but its buildings have none. Give them a `pv`.")
        known = {*(entry.name for entry in buyers), *np.array(district.names)[rating > 0].tolist()}
        for name in (name for name in terms.peak_kw or () if name not in known):
            raise InputError(
                f"{place}.peak_kw names {name!r}, which buys no PV. {suggest(name, sorted(known))}"
            )
        if is_guess.any():
            inputs.warn(
                f"The PV of {counted(int(is_guess.sum()), 'building')} is a series with no rating, "
                f"so it is priced by its highest output, {rating[is_guess].sum():,.4g} kW in all. "
                "Modules are rated higher, so that is too cheap. Give economics.pv.peak_kw."
            )

    def _counterfactual_run(self, context: Context) -> CounterfactualRun:
        return CounterfactualRun(context, _without_either)

    def _district(self) -> District:
        return _without_pv(self.context.district)

    def report(self) -> Findings:
        """Its costs reach the results through the appraisal alone."""
        assert self._counterfactual is not None
        if not self._counterfactual.converged():
            self.context.warn(
                "Planning without the PV did not converge in some periods, so the PV's saving is "
                "approximate. Try a higher coordination.max_rounds."
            )
        return Findings({}, {})


def _without_pv(district: District) -> District:
    """Its scenario changes too, since forecasts read their history by that."""
    scenario, buyers = district.scenario, buying_entries(district.scenario)
    buildings = tuple(
        entry.model_copy(update={"variety": entry.variety.model_copy(update={"pv_share": 0.0})})
        if index in buyers
        else entry
        for index, entry in enumerate(scenario.buildings)
    )
    scale = district.pv.scale * ~np.isin(district.agents["entry"], buyers)
    return replace(
        district,
        scenario=scenario.model_copy(update={"buildings": buildings}),
        pv=replace(district.pv, scale=scale),
    )


def _without_either(district: District) -> District:
    return without_storage(_without_pv(district))
