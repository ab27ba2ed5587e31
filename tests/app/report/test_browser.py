"""The pages in a real browser."""

import os
import re
import shutil
import subprocess

import pytest
import report_cases as cases

from districtsim.report.page import write_report

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--enable-logging=stderr"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
)
DRAWN = r'class="(?:js-line|point)"[^>]* d="M|<g class="point"><path d="M|<g class="hm"><image'

pytestmark = pytest.mark.skipif(BROWSER is None, reason="there is no chromium on the PATH")


def visit(page, profile):
    """The page's body once its programs have run, and all that they wrote to the console."""
    command = [BROWSER, *FLAGS, f"--user-data-dir={profile}", "--dump-dom", page.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    # With no network, Chromium's own pages write to the console too.
    lines = done.stderr.splitlines()
    console = [line for line in lines if ":CONSOLE" in line and "source: chrome" not in line]
    return done.stdout[done.stdout.index("<body>") : done.stdout.index("</footer>")], console


@pytest.mark.parametrize(
    "results", [cases.street_run, cases.comparison, cases.sweep, cases.islanding, cases.sizing]
)
def test_every_chart_is_drawn_with_no_error_and_no_request(results, tmp_path):
    body, console = visit(write_report(results()), tmp_path)
    charts = dict(re.findall(r'<figure data-name="(.*?)">(.*?)<script', body, re.DOTALL))
    assert console == []
    assert [name for name in charts if re.search(DRAWN, charts[name])] == list(
        cases.charts(results())
    )
    assert not re.search(r'\b(src|href)="(?!#|data:)', body)


def test_a_request_would_be_refused_and_would_show_on_the_console(tmp_path):
    page = write_report(cases.street_run(), tmp_path / "page.html")
    start = page.read_text(encoding="utf-8").partition("</footer>")[0]
    page.write_text(f'{start}<img src="beside.png"></footer>', encoding="utf-8")
    body, console = visit(page, tmp_path / "profile")
    assert any("beside.png" in line and "Content Security Policy" in line for line in console)
    assert not re.search(DRAWN, body)
