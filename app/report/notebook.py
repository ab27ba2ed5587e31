"""Results as a piece of HTML for a notebook: the opening of their page, and their tables' names."""

from pathlib import Path

from jinja2 import Environment, StrictUndefined

from districtsim.core.errors import DistrictsimError
from districtsim.report.content import Opening
from districtsim.report.figures import page_kind
from districtsim.simulation.results.result import Result

_TEMPLATE = Path(__file__).parent / "templates" / "notebook.html"
_MOST_WARNINGS = 10


def notebook_view(result: Result) -> str:
    """It has no script and no link, and takes its colours from the notebook."""
    try:
        kind = page_kind(result)
        label, opening = kind.label, kind.opening(result)
    except DistrictsimError as error:
        # A cell that only shows its result must not fail because a file has gone.
        label, opening = "Results", Opening("", [str(error)])
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        result=result, label=label, opening=opening, most=_MOST_WARNINGS
    )
