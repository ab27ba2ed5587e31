"""Side-by-side timing on one thread. Import this before numpy, so that the limit holds."""

import os
import time

for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
    os.environ[f"{name}_NUM_THREADS"] = "1"


def seconds(work, repeats=5):
    """The shortest of several timings, after one untimed call if there are several."""
    if repeats > 1:
        work()
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def report(work, reference_s, ours_s, target):
    """Print one ratio beside its target."""
    ratio = reference_s / ours_s
    verdict = "met" if ratio >= target else "MISSED"
    print(
        f"{work}: reference {reference_s:.3g} s, ours {ours_s:.3g} s, "
        f"{ratio:,.1f}x (target {target:,}x, {verdict})"
    )
