"""`coopmec generate`, `coopmec import`, and the error handling that all commands share."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import coopmec_fast as cm
from coopmec_fast._cli import generate
from coopmec_fast._cli.flags import SCENARIO_FLAGS
from coopmec_fast._cli.main import COMMANDS, main

GRAPH = str(Path(__file__).parent / "data" / "backhaul.gml")


@pytest.fixture(autouse=True)
def in_a_folder_with_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text("name,x_m,y_m\nA,0,0\nB,400,0\n")
    Path("users.csv").write_text("x_m,y_m\n50,0\n390,80\n")
    Path("links.csv").write_text("from,to\nA,B\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: coopmec {command}" in capsys.readouterr().out


def test_every_scenario_keyword_has_a_flag():
    assert set(inspect.signature(cm.paper_scenario).parameters) == {
        *SCENARIO_FLAGS,
        "seed",
        "fading",
    }


def test_generate_to_a_file_or_standard_output(capsys):
    flags = [
        "generate",
        "--seed",
        "4",
        "--server-hz",
        "1e9,2e9",
        "--rate-bps",
        "inf",
        "--no-fading",
    ]
    assert main(flags) == 0
    printed = capsys.readouterr().out
    assert main([*flags, "-o", "p.json"]) == 0
    assert Path("p.json").read_text() == printed
    expected = cm.paper_scenario(4, server_hz=[1e9, 2e9], rate_bps=float("inf"), fading=False)
    assert cm.load("p.json") == expected


def test_import_positions():
    command = "import sites.csv users.csv --links links.csv --two-way --task-bits 3e4 -o city/"
    assert main(command.split()) == 0
    options = {"links": "links.csv", "two_way": True, "task_bits": 3e4}
    assert cm.load("city") == cm.from_positions("sites.csv", "users.csv", **options)


def test_import_a_graph_with_a_plain_warning(capsys):
    assert main(["import", GRAPH, "--users-per-cell", "2", "-o", "p.json"]) == 0
    assert len(cm.load("p.json").users) == 10
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"coopmec: warning: {GRAPH}: 1 edge without a speed")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("generate --topology rnig", "did you mean 'ring'"),
        ("generate --cells 20000", "over the limit"),
        ("generate -o absent/p.json", "absent/p.json: No such file"),
        ("generate -o p.csv", "a problem is a JSON file, or a folder"),
        ("import absent.gml", "absent.gml: No such file"),
        ("import sites.csv", "sites need their users"),
        ("import sites.csv users.csv --users-per-cell 3", "only goes with a graph"),
        ("import sites.csv users.csv -o .", "would replace the input users.csv"),
    ],
)
def test_bad_input_exits_with_2(capsys, command, message):
    assert main(command.split()) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.startswith("coopmec: error: ")
    assert message in output.err


def test_ctrl_c_is_quiet(monkeypatch, capsys):
    def interrupted(arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(generate, "run", interrupted)
    assert main(["generate"]) == 130
    assert capsys.readouterr().err == ""


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "coopmec_fast", "generate", "--users-per-cell", "5000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
