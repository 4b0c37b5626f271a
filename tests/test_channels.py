"""The columns and the table that version 3 of the problem files adds: checks, copies and files."""

import json
import pickle
import shutil
from math import inf
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._methods.matching import matched
from coopmec_fast._model.problem import fingerprint

DATA = Path(__file__).parent / "data"
SAMPLE = cm.Problem(
    cm.Cells(
        server_hz=[2e9, 3e9, inf], bandwidth_hz=4e6, noise_w=1e-13, max_task_hz=[inf, 1e9, 5e8],
        max_tasks=[1, inf, 2], max_senders=2,
    ),
    cm.Users(
        cell=[0, 0, 1, 1], task_bits=[3e4, 2e4, 9e5, 0], cycles_per_bit=1000, deadline_s=0.1,
        max_cpu_hz=5e8, capacitance=1e-26, channel_gain=[7e-13, 2e-11, 4e-12, 1e-11],
        max_power_w=0.2, drop_cost_j=[inf, 0.5, 0.25, 0], idle_power_w=0.01,
        via=[cm.ANYWHERE, 0, 2, cm.ANYWHERE], run_at=[cm.ANYWHERE, 0, cm.DROPPED, cm.ANYWHERE],
    ),
    cm.Links(source=[0, 1], target=[1, 2], rate_bps=2e6),
    channels=cm.Channels(user=[0, 0, 2], station=[1, 2, 2], gain=[4e-11, 0, 1.5e-12]),
    access="fdma",
    tasks="whole",
)  # fmt: skip
PLAIN = cm.paper_scenario(cells=3, users_per_cell=1)


def test_copies_are_equal_and_every_part_counts():
    for same in (pickle.loads(pickle.dumps(SAMPLE)), SAMPLE.replace(max_hops=1)):
        assert (same, hash(same), fingerprint(same)) == (SAMPLE, hash(SAMPLE), fingerprint(SAMPLE))
    for change in ({"gain": 1e-12}, {"user": [1, 0, 2]}, {"channels": None, "via": 0, "cell": 0}):
        other = SAMPLE.replace(**change)
        assert other != SAMPLE and fingerprint(other) != fingerprint(SAMPLE)
    assert "2 links, 3 channels" in repr(SAMPLE)
    assert cm.Channels(**SAMPLE.channels.to_dict()) == SAMPLE.channels


def test_a_problem_without_them_shows_no_trace_of_them():
    problem = cm.load(DATA / "problem-v2.json")
    stored = json.loads((DATA / "solution-v2.json").read_text())["fingerprint"]
    same = problem.replace(channels=cm.Channels(user=[], station=[], gain=[]), drop_cost_j=inf)
    assert same == problem and f"{fingerprint(same):016x}" == stored
    assert "channels" not in repr(same) and b"channels" not in pickle.dumps(same)
    assert "drop_cost_j" not in same.users.to_dict() and len(same.channels) == 0


def test_a_cloud_keeps_the_channels_and_the_limits():
    cloudy = SAMPLE.with_cloud(inf, max_task_hz=3e9)
    assert cloudy.channels == SAMPLE.channels
    assert cloudy.cells.max_task_hz.tolist() == [inf, 1e9, 5e8, 3e9]
    assert cloudy.cells.max_tasks.tolist() == [1, inf, 2, inf]
    assert cloudy.cells.max_senders.tolist() == [2, 2, 2, inf]


BAD_VALUES = [
    ({"drop_cost_j": [1, -1, 1, 1]}, r"drop_cost_j\[1\] is -1.0; it must not be negative"),
    ({"drop_cost_j": inf}, r"run_at\[2\] is -3(.0)?; that is DROPPED, which needs a finite drop"),
    ({"run_at": -4}, r"run_at.* is -4(.0)?; it must be DROPPED"),
    ({"max_tasks": [1, 2.5, 1]}, r"max_tasks\[1\] is 2.5; it must be a whole number"),
    ({"max_senders": -1}, r"max_senders\[0\] is -1.0; it must not be negative"),
    ({"idle_power_w": -10}, "not dBm"),
    ({"via": cm.LOCAL}, r"via.* is -1(.0)?; it must be ANYWHERE \(-2\) or the index of a cell"),
    ({"via": [0, 1, 1, 1]}, r"via\[1\] is 1; that is neither the user's own cell nor"),
    ({"via": [0, 0, 1, 7]}, r"via\[3\] is 7"),
    ({"gain": [-110, 0, 0]}, r"channels.gain\[0\] is -110.0.*not dB"),
    ({"gain": [0, 110, 0]}, r"channels.gain\[1\] is 110.0.*looks like dB"),
]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *BAD_VALUES,
        ({"user": [0, 0, 4]}, r"channels.user\[2\] is 4; that user does not exist"),
        ({"user": [0, 0.5, 2]}, r"channels.user\[1\] is 0.5.*index of a user"),
        ({"station": [1, 3, 2]}, r"channels.station\[1\] is 3; that cell does not exist"),
        ({"station": [1, 0, 2]}, r"channels.station\[1\] is 0; that is the user's own cell"),
        ({"station": 2}, r"station\[1\] is 2; that repeats the channel 0 -> 2 of row 0"),
        ({"channels": {"user": [0]}}, "channels must be a Channels, not dict"),
        ({"channels": None}, r"via\[2\] is 2; that is neither"),
        ({"access": "tdma"}, 'channels need access="fdma" or "dedicated"'),
        ({"tasks": "split"}, 'channels need tasks="whole"'),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        SAMPLE.replace(**changes)


@pytest.mark.parametrize(("changes", "message"), BAD_VALUES)
def test_a_batch_refuses_the_same(changes, message):
    columns = {name: np.tile(values, (2, 1)) for name, values in changes.items()}
    with pytest.raises(ValueError, match=message):
        cm.solve_batch(SAMPLE, **columns)


@pytest.mark.parametrize("name", ["idle_power_w", "via", "max_task_hz", "max_tasks", "max_senders"])
def test_split_tasks_refuse_the_columns_of_whole_ones(name):
    value = 1e9 if name == "max_task_hz" else 1
    for attempt in (PLAIN.replace, lambda **column: cm.solve_batch(PLAIN, **column, weight=[[1]])):
        with pytest.raises(ValueError, match=f'{name}.*needs tasks="whole"'):
            attempt(**{name: value})


@pytest.mark.parametrize(("name", "value"), [("max_task_hz", 3.0), ("idle_power_w", 100)])
def test_another_unit_gets_a_warning(name, value):
    with pytest.warns(cm.InputWarning, match=f"{name}.*wrong unit"):
        SAMPLE.replace(**{name: value})


NEW_FOR_SPLIT = [
    ({"drop_cost_j": 1}, "users.drop_cost_j"),
    ({"server_hz": inf}, "a server_hz of inf"),
    ({"weight": 0, "max_power_w": 0.1}, "a weight of 0"),
]


@pytest.mark.parametrize(("changes", "name"), NEW_FOR_SPLIT)
def test_the_papers_algorithms_and_older_files_lack_them(changes, name, tmp_path):
    problem = PLAIN.replace(**changes)
    for method in ("subgradient", "greedy"):
        with pytest.raises(ValueError, match=f"lacks {name}"):
            cm.solve(problem, method)
    problem.save(tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["version"] == 3
    assert cm.load(tmp_path / "p.json") == problem


@pytest.mark.parametrize("name", ["problem-v3.json", "problem-v3"])
def test_frozen_samples_load_and_are_written_alike(name, tmp_path):
    assert cm.load(DATA / name) == SAMPLE
    SAMPLE.save(tmp_path / name)
    for path in (DATA / name, *(DATA / name).glob("*")):
        if path.is_file():
            assert (tmp_path / path.relative_to(DATA)).read_bytes() == path.read_bytes()


def test_saving_over_a_folder_leaves_no_stale_channels(tmp_path):
    folder = shutil.copytree(DATA / "problem-v3", tmp_path / "problem")
    PLAIN.save(folder)
    assert cm.load(folder) == PLAIN and not (folder / "channels.csv").exists()


def test_a_bad_channel_in_a_folder_is_named_by_its_line(tmp_path):
    folder = shutil.copytree(DATA / "problem-v3", tmp_path / "problem")
    (folder / "channels.csv").write_text("User;Station;Gain\n2;2;1,5e-12\n1;0;1e-12\n")
    with pytest.raises(ValueError, match=r"channels.csv.*line 3.*own cell"):
        cm.load(folder)
    (folder / "channels.csv").rename(folder / "channel.csv")
    with pytest.warns(cm.InputWarning, match="is channel.csv meant"), pytest.raises(ValueError):
        cm.load(folder)


def test_older_solutions_drop_nothing_and_send_through_their_own_cells():
    problem, old = cm.load(DATA / "problem-v2.json"), cm.load_solution(DATA / "solution-v2.json")
    assert not old.dropped_bits.any() and set(old.via) == {cm.ANYWHERE}
    assert cm.evaluate(problem, old).feasible
    assert matched(problem, old).via.tolist() == problem.users.cell.tolist()
    assert cm.solve(problem, warm_start=old).via.tolist() == problem.users.cell.tolist()


def test_constants_hold_for_every_row_of_a_batch():
    gains, caps = PLAIN.users.channel_gain * [[1], [2]], [0.1, 0.2, 0.3]
    batch = cm.solve_batch(PLAIN, channel_gain=gains, max_power_w=caps, task_bits=3e4)
    assert batch.problem(1) == PLAIN.replace(channel_gain=gains[1], max_power_w=caps, task_bits=3e4)
    assert cm.evaluate_batch(PLAIN, batch, channel_gain=gains, task_bits=3e4).feasible.all()
    assert cm.evaluate_batch(PLAIN, batch, task_bits=3e4).feasible.tolist() == [True, False]
    with pytest.warns(cm.InputWarning, match="one for each of the users"):
        cm.solve_batch(PLAIN, task_bits=[[1e4], [2e4], [3e4]], max_power_w=caps)
