"""Compare the frequency controllers on one event: the first minute of the built-in island.

Run `python examples/controllers.py`. Give it a file name, such as controllers.html, for a plot too.
"""

import sys

import plotly.graph_objects as go

import districtsim

COLOURS = {
    "off": "#555555",
    "pid": "#0072B2",
    "hysteresis": "#E69F00",
    "fuzzy": "#009E73",
    "lqr": "#D55E00",
    "sliding_mode": "#CC79A7",
}
# The feeder would add only its losses to the frequency loop, so it is left out.
EVENT = {"event.duration": "60s", "feeder": None}


def compare(page=None):
    figure = go.Figure(layout={"template": "plotly_white"})
    print(f"{'controller':<14}{'nadir Hz':>10}{'peak Hz':>10}{'settling s':>12}{'final mHz':>11}")
    for name, colour in COLOURS.items():
        result = districtsim.event(districtsim.load("island", EVENT | {"event.controller": name}))
        found, trace = result.summary["frequency"], result.table("frequency")
        print(
            f"{name:<14}{found['nadir_hz']:>10.3f}{found['peak_hz']:>10.3f}"
            f"{found['settling_s']:>12.1f}{1000 * (found['final_hz'] - 50):>11.2f}"
        )
        figure.add_scatter(x=trace.time_s, y=trace.frequency_hz, name=name, line_color=colour)
    if page:
        figure.update_layout(xaxis_title="Time since the event (s)", yaxis_title="Frequency (Hz)")
        figure.write_html(page)


if __name__ == "__main__":
    compare(*sys.argv[1:2])
