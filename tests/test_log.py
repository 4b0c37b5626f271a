"""The log of `verbose`, and the gap that a long solve shows."""

import io
import json
import os
import sys
from contextlib import redirect_stdout

import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main
from coopmec_fast._methods import log
from coopmec_fast._support.progress import Progress
from displays import shown_in_notebook, shown_in_terminal
from solver_cases import case, fingerprint


def hard():
    """Its proof takes far longer than any test."""
    return cm.paper_scenario(
        cells=36, topology="grid", tasks="whole", access="fdma", task_bits=25e3
    )


def rows(text):
    lines = text.split("\n\n")[1].splitlines()
    return [dict(zip(lines[0].split(), line.split(), strict=True)) for line in lines[1:]]


@pytest.mark.parametrize("tasks", ["split", "whole"])
@pytest.mark.parametrize("access", ["tdma", "fdma"])
def test_the_log_follows_the_solve_and_changes_nothing(access, tasks, capsys):
    problem = cm.paper_scenario(task_bits=25e3, access=access, tasks=tasks)
    quiet = cm.solve(problem)
    assert capsys.readouterr() == ("", "")
    solution = cm.solve(problem, verbose=True)
    out, err = capsys.readouterr()
    assert fingerprint(solution) == fingerprint(quiet) and not err
    assert f"4 cells, 28 users, 12 links; access {access}, tasks {tasks}" in out
    assert "Status    optimal" in out and out.endswith(f"{solution.message}\n")
    table = rows(out)
    assert len(table) >= 3
    for name in ("Iter", "Nodes", "Time"):
        values = [float(row[name]) for row in table]
        assert values == sorted(values), name
    # The log rounds to six digits.
    assert all(float(r["Bound"]) <= solution.cost_j * 1.00001 for r in table if r["Bound"] != "-")
    assert all(float(r["Cost"]) >= solution.cost_j * 0.99999 for r in table if r["Cost"] != "-")


def test_an_infeasible_problem_says_why(capsys):
    cm.solve(case("paper-as-printed"), verbose=True)
    out = capsys.readouterr().out
    assert "Status    infeasible" in out and "Infeasible: " in out and "nan" not in out


def test_a_failed_write_is_raised():
    class Full(io.StringIO):
        def write(self, text):
            if self.getvalue().count("\n") > 6:
                raise OSError("full")
            return super().write(text)

    with redirect_stdout(stream := Full()), pytest.raises(OSError, match="full"):
        cm.solve(hard(), gap=0, max_nodes=10**9, time_limit_s=5, verbose=True)
    assert len(rows(stream.getvalue())) == 2


def test_the_other_methods_refuse_it():
    with pytest.raises(ValueError, match=r"verbose.*'greedy' has none"):
        cm.solve(case("paper-loaded"), "greedy", verbose=True)


def test_with_json_the_command_logs_to_standard_error(tmp_path, capsys):
    case("paper-loaded").save(path := tmp_path / "p.json")
    assert main(["solve", str(path), "--verbose"]) == 0
    out, err = capsys.readouterr()
    assert rows(out) and "\n\nProblem  4 cells" in out and not err
    assert main(["solve", str(path), "--verbose", "--json"]) == 0
    out, err = capsys.readouterr()
    assert rows(err) and json.loads(out)["status"] == "optimal"


@pytest.fixture
def long_solve(tmp_path):
    """The code of a solve that lasts until its time limit, and of one that is over at once."""
    hard().save(path := tmp_path / "p.json")
    return (
        f"import coopmec_fast as cm; problem = cm.load({str(path)!r})\n"
        "_ = cm.solve(problem, gap=0, max_nodes=10**9, time_limit_s=3, threads=1)\n"
        "_ = cm.solve(cm.paper_scenario())"
    )


def assert_shown_and_cleared(shown):
    *drawn, cleared, end = shown.split("\r")
    assert drawn[-1].startswith("solving [") and ", gap " in drawn[-1] and "\n" not in shown
    assert cleared.isspace() and len(cleared) >= len(drawn[-1].rstrip()) and not end


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_the_gap_of_a_long_solve(long_solve):
    assert_shown_and_cleared(shown_in_terminal(long_solve).decode())


def test_so_does_a_notebook(long_solve):
    assert_shown_and_cleared(shown_in_notebook(long_solve))


def test_a_pipe_a_shorter_solve_and_a_solve_under_a_bar_show_nothing(capsys, monkeypatch):
    def shown(after_s):
        monkeypatch.setattr(log, "_SHOW_GAP_AFTER_S", after_s)
        cm.solve(hard(), gap=0, max_nodes=10**9, time_limit_s=0.5, threads=1)
        return "".join(capsys.readouterr())

    assert shown(0.01) == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert shown(1000) == ""
    with Progress(10, "sweep"):
        assert "solving" not in shown(0.01)
    assert "solving" in shown(0.01)
