"""The small general tools."""

import os
import subprocess
import sys

import pytest

from coopmec_fast._support import progress
from coopmec_fast._support.optional import import_optional
from coopmec_fast._support.progress import Progress
from displays import shown_in_notebook, shown_in_terminal


def test_a_missing_extra_says_how_to_install_it():
    with pytest.raises(ImportError, match=r'Plotting needs not_here.*pip install ".\[plot\]"'):
        import_optional("not_here.pyplot", extra="plot", purpose="Plotting")


@pytest.mark.parametrize("show", [True, False, None])
def test_progress_reaches_a_log_only_on_request(capsys, show):
    with Progress(1200, "instances", show=show, done=200) as bar:
        bar.advance(400)
    output = capsys.readouterr()
    assert output.out == ""
    assert (f"instances |{'#' * 12:24}| 600/1,200" in output.err) == bool(show)
    assert bool(output.err) == bool(show) and "\r" not in output.err


def test_progress_without_a_total_shows_a_changing_text(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_PERIOD_S", 0)
    with Progress(None, "solving", show=True) as bar:
        for gap in ("12%", "3%"):
            bar.describe(f"gap {gap}")
    lines = capsys.readouterr().err.splitlines()
    assert lines[1].endswith(", gap 12%]") and lines[2].endswith(", gap 3%]")


SWEEP = "import coopmec_fast as cm; table = cm.sweep(drops=3)"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_one_line_that_is_drawn_again():
    shown = shown_in_terminal(SWEEP)
    assert shown.startswith(b"\rsweep") and b"3/3" in shown and shown.count(b"\n") == 1


def test_a_notebook_gets_one_line_that_is_drawn_again():
    shown = shown_in_notebook(SWEEP)
    assert shown.startswith("\rsweep") and "3/3" in shown and shown.count("\n") == 1


def test_libraries_load_on_first_use_and_a_bar_leaves_the_process_as_it_was():
    code = (
        "import multiprocessing, sys, threading, coopmec_fast as cm\n"
        "cm.solve_batch(cm.paper_scenario(), weight=[[1.0]], threads=1)\n"
        "assert not {'filelock', 'tqdm'} & sys.modules.keys()\n"
        "cm.sweep(progress=True)\n"
        "assert threading.active_count() == 1\n"
        "multiprocessing.set_start_method('spawn')"
    )
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
