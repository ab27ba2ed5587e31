"""One run, from a scenario to a finished results folder."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd
from numba.core import event

from districtsim.agents.accounts import Transfer
from districtsim.scenarios.saving import save_scenario
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.folder import ResultsFolder
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import Prepared, prepare
from districtsim.simulation.recorder import Recorder
from districtsim.simulation.result import Result
from districtsim.simulation.summary import summarise
from districtsim.simulation.table_files import write_csv
from districtsim.simulation.totals import Totals
from districtsim.simulation.violations import find_violations

Progress = Callable[[int, int], None]


def run_scenario(
    scenario: Scenario,
    out: Path | None,
    overwrite: bool = False,
    progress: Progress | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    resume: bool = False,
) -> Result:
    """Run into `out`, or else into a temporary folder that lasts as long as the result."""
    if out is None:
        scratch = Path(tempfile.mkdtemp(prefix="districtsim-"))
        try:
            result = run_scenario(scenario, scratch, progress=progress)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        weakref.finalize(result, shutil.rmtree, scratch, ignore_errors=True)
        return result

    began = perf_counter()
    folder = ResultsFolder(out, overwrite, resume)
    prepared = prepare(scenario)
    with folder.drafting() as draft:
        save_scenario(scenario, draft, out)
        if prepared.site.feeder is not None and scenario.output.detail != "summary":
            (draft / "feeder.json").write_text(prepared.site.feeder.to_json(), encoding="utf-8")
        summary = _simulate(prepared, draft, progress)
        summary["timing"]["total_s"] = perf_counter() - began
        folder.finish(summary)
    return Result(out)


def _simulate(prepared: Prepared, folder: Path, progress: Progress | None) -> dict[str, Any]:
    district, site, warn = prepared
    model, totals, simulate_s = DistrictModel(district, site, warn), Totals(district.clock), 0.0
    try:
        with closing(Recorder(district, site, folder)) as recorder:
            while model.running:
                simulate_s += _time_without_compiling(model.step)
                violations = find_violations(site.limits, model.period.grid)
                totals.add(model.period, violations, site)
                recorder.add(model.period, violations)
                for name, rows in model.rows.items():
                    recorder.add_rows(name, rows)
                if progress is not None:
                    progress(model.next_step, district.clock.steps)
        findings = [extension.finish() for extension in model.extensions]
        _write_accounts(model, folder)
        summary = summarise(model, totals) | {"timing": {"simulate_s": simulate_s}}
        for found in findings:
            for key, entry in found.summary.items():
                summary[key] = summary[key] | entry if key in summary else entry
            for name, table in found.tables.items():
                write_csv(table, folder / f"{name}.csv")
        return summary | {"warnings": [*totals.warnings(), *warn.messages]}
    finally:
        model.release()


def _time_without_compiling(work: Callable[[], None]) -> float:
    compiling: list[float] = []
    began = perf_counter()
    with event.install_timer("numba:compiler_lock", compiling.append):
        work()
    return perf_counter() - began - sum(compiling)


def _write_accounts(model: DistrictModel, folder: Path) -> None:
    write_csv(model.ledger.table(), folder / "accounts.csv")
    if transfers := model.ledger.transfers:
        names = model.district.names
        rows = [(names[t.payer], names[t.payee], t.amount, t.reason) for t in transfers]
        write_csv(pd.DataFrame(rows, columns=Transfer._fields), folder / "transfers.csv")
