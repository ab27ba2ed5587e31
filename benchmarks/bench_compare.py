"""`compare` with its options and sizes, against its rows alone. Usage: bench_compare.py [SCENARIO]

The scenario needs storage and a capital cost. By default it is four weeks of the built-in
`community`. The rows are a study's first stage, so one study gives both times.
"""

import sys
import time

from harness import report

# isort: split
import districtsim
from districtsim.studies.compare.plan import Comparison
from districtsim.studies.runner.plan_runner import Options, run_study

MOST_TIMES_THE_ROWS = 5


def measure(scenario):
    """The processor time of the rows and of the whole study, and the study."""
    began, reached = time.process_time(), {}
    plan = Comparison(scenario, size=True)

    def watch(done, _):
        reached.setdefault(done, time.process_time() - began)

    study = run_study(plan, Options(workers=0, progress=watch))
    return reached[plan.stages[0]], time.process_time() - began, study


if __name__ == "__main__":
    given = sys.argv[1:2]
    scenario = districtsim.load(*given or ("community", {"time.days": 28}))
    # Compiling the kernels would otherwise be counted against the rows.
    districtsim.compare(districtsim.load(scenario, {"time.days": 1}), workers=0)
    rows_s, whole_s, study = measure(scenario)
    verdict, trials = study.summary["verdict"], len(study.table("trials"))
    print(f"{len(study.runs)} rows and {trials} trials; the verdict is {verdict['option']}")
    print(f"The whole takes {whole_s / rows_s:.2f} times the rows' {rows_s:.3g} s")
    work = f"Compare with sizes, against {MOST_TIMES_THE_ROWS} times its rows"
    report(work, MOST_TIMES_THE_ROWS * rows_s, whole_s, 1)
