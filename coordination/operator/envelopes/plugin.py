"""Operating envelopes in a run: published before each period, and recorded after it."""

import numpy as np

from districtsim.agents.context import Context, Inputs
from districtsim.agents.fleet import Conditions, Fleet
from districtsim.agents.plugin import OUTLOOK, Findings, Period, Plugin, Rows
from districtsim.coordination.operator.checks import check_connections, refuse_without_limits
from districtsim.coordination.operator.contracts import ENVELOPES, Allowance
from districtsim.coordination.operator.envelopes.corners import CornerFlows, list_corners
from districtsim.coordination.operator.envelopes.devices import EXPORT, IMPORT, Devices
from districtsim.coordination.operator.envelopes.mixed_use import worst_mixes
from districtsim.coordination.operator.envelopes.search import Search
from districtsim.coordination.operator.sections import Sections
from districtsim.core.arrays import Bools, Floats
from districtsim.core.errors import counted
from districtsim.grid.site import SITE

_WAYS = "import", "export"


class OperatingEnvelopes(Plugin):
    """Each period's envelopes cover its plan's horizon. The next period may revise the rest."""

    needs, provides = (SITE, OUTLOOK), (ENVELOPES,)

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        district, site = inputs.district, inputs.get(SITE)
        devices = Devices(Fleet(district, site.node, len(site.flow.buses), site.on_phase))
        for way, rule, holds in zip(_WAYS, devices.rules, devices.holds, strict=True):
            if rule != "off":
                refuse_without_limits(inputs, f"{way}_envelopes")
                if not holds.any():
                    inputs.warn(
                        f"operator.{way}_envelopes has no effect, since no connection has a "
                        f"device that could {way} more or less."
                    )
        holders = devices.holders
        check_connections(inputs, holders, "an operating envelope")
        phases = np.count_nonzero(devices.rating_by_phase_kw(site.flow.phase), axis=1)
        if (spread := holders & (phases > 1)).any():
            inputs.warn(
                f"Connections such as {district.names[spread.argmax()]!r} have devices on "
                "different phases, but one envelope for all. It is checked with the power divided "
                "by the devices' ratings, and another division can break a limit."
            )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._site, self._devices = context.get(SITE), Devices(context.fleet)
        self._sections = Sections(self._site)
        self._mixed_use = context.district.scenario.operator.mixed_use
        corners = list_corners(self._devices, self._site)
        self._corners = corners if self._mixed_use else [corners[0], corners[-1]]
        self.holders: Bools = self._devices.holders
        self._period = 0, 0
        self._envelope_kw: Floats | None = None
        self._can_hold = np.zeros(0, bool)
        self._counts = dict.fromkeys(("unsafe", "broken", "unconverged"), 0)
        self._tight_steps = np.zeros(2, np.int64)

    def begin_period(self, start: int, stop: int) -> None:
        self._period, self._envelope_kw = (start, stop), None

    def _envelopes(self) -> Floats:
        """Those of the open period. They are found when first asked for, after its forecast."""
        if self._envelope_kw is None:
            forecast, (start, stop) = self.context.get(OUTLOOK)(), self._period
            if not self.context.scheme.plans:
                forecast = forecast.window(0, stop - start)
            self._envelope_kw = self._allocate(forecast)
        return self._envelope_kw

    def published(self, start: int, stop: int) -> Allowance:
        """An envelope as large as its connection's devices is no limit."""
        devices, first = self._devices, self._period[0]
        envelope_kw = self._envelopes()[:, :, start - first : stop - first]
        binds = devices.holds[:, :, None] & (envelope_kw < devices.size_kw[:, :, None])
        return Allowance._make(np.where(binds, envelope_kw, devices.cap_kw[:, :, None]))

    def _allocate(self, forecast: Conditions) -> Floats:
        """Each way by itself. Where corners mix the two, both then shrink by the same factor."""
        flows = CornerFlows(self._devices, self.context.fleet, self._site, forecast)
        corners, aim_kw = self._corners, np.zeros(flows.most_kw.shape)
        self._can_hold = np.ones(forecast.stop - forecast.start, bool)
        holds = [bool(own.any()) for own in self._devices.holds]
        for way, own in ((IMPORT, corners[:-1]), (EXPORT, corners[1:])):
            if holds[way]:
                search = Search(flows, self._sections, own)
                aim_kw[way] = self._divide(search, way)[way]
                self._can_hold &= search.can_hold
        if all(holds) and len(corners) > 2:
            aim_kw = Search(flows, self._sections, corners[1:-1]).fit(aim_kw)
        envelope_kw = aim_kw.clip(flows.least_kw, flows.most_kw)
        # A way without envelopes has no corner of its own.
        guarded = corners[int(not holds[IMPORT]) : len(corners) - (not holds[EXPORT])]
        if self._mixed_use and (mixes := worst_mixes(flows, self._sections, guarded, envelope_kw)):
            aim_kw = Search(flows, self._sections, mixes).fit(aim_kw)
        return np.asarray(aim_kw.clip(flows.least_kw, flows.most_kw))

    def _divide(self, search: Search, way: int) -> Floats:
        rule, most_kw = self._devices.rules[way], search.flows.most_kw
        aim_kw = np.zeros(most_kw.shape)
        aim_kw[way] = most_kw[way]
        if rule == "equal":
            largest_kw = np.zeros((self._sections.count, most_kw.shape[2]))
            np.maximum.at(largest_kw, self._sections.of_agent, most_kw[way])
            aim_kw[way] = largest_kw[self._sections.of_agent]
        aim_kw = search.fit(aim_kw)
        if rule == "greatest_total":
            from districtsim.coordination.operator.envelopes.greatest_total import greatest_total

            aim_kw, converged = greatest_total(search, way, aim_kw)
            self._counts["unconverged"] += not converged
        return aim_kw

    def record(self, period: Period) -> dict[str, Rows]:
        """The envelopes that were in force: each connection's, and their range."""
        devices, start, steps = self._devices, period.outcome.start, len(period.grid.import_kw)
        envelope_kw, holds = self._envelopes()[:, :, :steps], devices.holds[:, :, None]
        most_kw = np.minimum(devices.size_kw, devices.cap_kw)[:, :, None]
        self._tight_steps += (holds & (envelope_kw < most_kw)).any(axis=1).sum(axis=1)
        can_hold, broken = self._can_hold[:steps], ~period.grid.converged
        broken[self._site.limits.worst(period.grid, 1.0)[1]] = True
        self._counts["unsafe"] += int((~can_hold).sum())
        self._counts["broken"] += int((broken & can_hold).sum())

        step, names = start + np.arange(steps), np.array(self.context.district.names, object)
        each: Rows = {"step": step.repeat(self.holders.sum())}
        each["agent"] = np.tile(names[self.holders], steps)
        ranges: Rows = {"step": step, "is_safe": can_hold}
        for way, own_kw, own in zip(_WAYS, envelope_kw, devices.holds, strict=True):
            if own.any():
                each[f"max_{way}_kw"] = np.where(own, own_kw.T, np.nan)[:, self.holders].ravel()
                for name, find in (("lowest", np.min), ("mean", np.mean), ("highest", np.max)):
                    ranges[f"{name}_{way}_kw"] = find(own_kw[own], axis=0)
        return {"envelopes": each, "envelope_range": ranges} if self.holders.any() else {}

    def report(self) -> Findings:
        counts, warn, steps = self._counts, self.context.warn, self.context.district.clock.steps
        if counts["unsafe"]:
            warn(
                f"In {counts['unsafe']:,} of {steps:,} steps, no envelope could ensure the limits: "
                "the expected load could break one with every store idle. The envelopes there only "
                "keep it from getting worse. See envelope_range.parquet."
            )
        if counts["broken"]:
            off = [
                way for way, rule in zip(_WAYS, self._devices.rules, strict=True) if rule == "off"
            ]
            warn(
                f"Limits broke in {counts['broken']:,} of {steps:,} steps despite the envelopes. "
                "They do not cover "
                + "".join(f"{way} (operator.{way}_envelopes is off), " for way in off)
                + "mixed use (operator.mixed_use is false), " * (not self._mixed_use)
                + "load beyond its forecast, reactive power from inverters, or a connection's "
                "power moving between phases."
            )
        if counts["unconverged"]:
            warn(
                f"The greatest total was not found in {counted(counts['unconverged'], 'period')}. "
                "Those envelopes hold the limits, but their total may be a little short."
            )
        summary = {
            f"tight_{way}_envelope_steps": int(tight)
            for way, rule, tight in zip(_WAYS, self._devices.rules, self._tight_steps, strict=True)
            if rule != "off"
        }
        return Findings({"operator": summary | {"unsafe_envelope_steps": counts["unsafe"]}}, {})
