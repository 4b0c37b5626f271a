"""Flags and sweeps that change a given problem, and its cloud."""

import json

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main
from coopmec_fast._model.columns import VARIABLE
from coopmec_fast._networks.changes import changed, find_clouds
from coopmec_fast._networks.options import CLOUD_COLUMNS

VALUES = {"server_hz": 9e10, "joules_per_cycle": 1e-11, "max_task_hz": 2e9, "max_tasks": 3}
VALUES |= {"rate_bps": 5e6, "capacity_bps": 4e6, "latency_s": 0.02, "joules_per_bit": 1e-9}


def scenario(**keywords):
    given = {"tasks": "whole", "rate_bps": 3e6, "cloud_latency_s": 0.005}
    return cm.paper_scenario(**given | keywords)


@pytest.mark.parametrize("prefix", ["", "cloud_"])
@pytest.mark.parametrize("name", CLOUD_COLUMNS)
def test_a_keyword_means_the_same_on_a_saved_problem_as_in_a_builder(name, prefix):
    keyword = {prefix + name: VALUES[name]}
    assert changed(scenario(), keyword) == scenario(**keyword)


def test_lists_are_for_the_edge_the_cloud_or_every_row():
    keywords = {"server_hz": [1e9, 2e9, 3e9, 4e9], "cloud_latency_s": [0.01, 0.02, 0.03, 0.04]}
    assert changed(scenario(), keywords) == scenario(**keywords)
    assert changed(scenario(), {"server_hz": [5e9] * 5}) == scenario().replace(server_hz=5e9)
    with pytest.raises(ValueError, match="server_hz has shape .*5 cells"):
        changed(scenario(), {"server_hz": [5e9] * 3})
    with pytest.warns(cm.InputWarning, match="latency_s has no effect.*cloud_latency_s"):
        changed(scenario(topology="none"), {"latency_s": 0.01})


def test_a_doubtful_cloud_is_named_and_two_are_refused():
    slow = scenario(cloud_server_hz=2e9)
    with pytest.warns(cm.InputWarning, match="cell 4 .* taken for a cloud"):
        assert changed(slow, {"cloud_server_hz": 1e12}) == scenario()
    with pytest.raises(ValueError, match=r"several clouds \(cells 4, 5\)"):
        changed(scenario().with_cloud(), {"cloud_latency_s": 0.01})


def test_servers_without_users_are_not_clouds():
    problem = cm.paper_scenario(users_per_cell=[3, 0, 0, 0])
    assert not find_clouds(problem).any()
    assert changed(problem, {"server_hz": 5e9}) == problem.replace(server_hz=5e9)


def test_sweeps_change_the_cloud_that_there_is():
    options = {"tasks": "split", "access": "fdma", "task_bits": 40e3, "users_per_cell": 3}
    for name, values in {"cloud_latency_s": [0.03, 0.09], "server_hz": [5e8, 1e9]}.items():
        table = cm.sweep({name: values}, scenario=scenario(**options), workers=1)
        right = [cm.solve(scenario(**options, **{name: value})).cost_j for value in values]
        assert table["cost_j"] == pytest.approx(right, rel=1e-5)


def test_what_a_given_problem_cannot_take_is_refused():
    for name, message in (("stations", "build it again"), ("gain", "has none")):
        with pytest.raises(ValueError, match=message):
            cm.sweep({name: [2]}, scenario=scenario())


@pytest.mark.parametrize("command", ["solve", "compare", "verify"])
def test_every_column_has_a_flag(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert all(f"--{name.replace('_', '-')} " in text for name in VARIABLE)


def test_a_drop_cost_tells_who_is_served(tmp_path, capsys):
    gains = np.where(np.isin(np.arange(8), [2, 5]), 0, 1e-10)
    problem = cm.paper_scenario(users_per_cell=2, access="fdma", max_cpu_hz=0, channel_gain=gains)
    problem.save(path := str(tmp_path / "p.json"))
    assert main(["solve", path]) == 1
    assert main(["solve", path, "--drop-cost-j", "1"]) == 0
    assert "6 of 8 users. Dropped, in 2 cells: users 2, 5\n" in capsys.readouterr().out
    assert main(["compare", path, "--drop-cost-j", "1", "--tasks", "whole", "--json"]) == 0
    methods = json.loads(capsys.readouterr().out)["methods"]
    assert (methods["optimal"]["dropped_users"], methods["local"]["dropped_users"]) == (2, 8)
    assert methods["optimal"]["mean_finish_s"] == pytest.approx(0.1, rel=1e-4)
