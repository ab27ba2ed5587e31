"""The look that all charts share."""

from html import escape

import plotly.graph_objects as go

# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS
GREY = "#555555"


def plain(text: object) -> str:
    """Text that Plotly shows as it is. It would read tags in a user's name."""
    return escape(str(text), quote=False)


def chart(title: str, x_title: str, y_title: str) -> go.Figure:
    """An empty chart."""
    figure = go.Figure()
    figure.update_layout(
        title=plain(title),
        template="plotly_white",
        colorway=COLOURS,
        legend={"orientation": "h", "y": -0.28, "yanchor": "top"},
        margin={"l": 70, "r": 20, "t": 50, "b": 60},
        xaxis_title=plain(x_title),
        yaxis_title=plain(y_title),
    )
    return figure


def mark_limit(figure: go.Figure, value: float | None) -> None:
    """Draw a limit, if there is one."""
    if value is not None:
        figure.add_hline(value, line={"color": GREY, "width": 1, "dash": "dash"})
