"""`solve_batch`: each row is what `solve` gives, however the work is shared."""

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
import draws
from chain_cases import MODELS, chain
from coopmec_fast._model.columns import NUMERIC
from coopmec_fast._model.fields import CELL_FIELDS, USER_FIELDS
from solver_cases import case, checked, fingerprint

SCALARS = ("status", "energy_j", "lower_bound_j", "gap", "iterations")
PROBLEM = case("paper-loaded")


def assert_rows_equal_solves(problem, columns, **settings):
    batch = cm.solve_batch(problem, **columns, **settings)
    for row, solution in enumerate(batch):
        variant = problem.replace(**{name: values[row] for name, values in columns.items()})
        expected = cm.solve(variant, **settings)
        assert fingerprint(solution) == fingerprint(expected)
        for name in (*SCALARS, *USER_FIELDS, *CELL_FIELDS):
            assert np.array_equal(getattr(batch, name)[row], getattr(expected, name)), name
    return batch


@pytest.mark.parametrize("name", [name for name in NUMERIC if NUMERIC[name].version == 1])
def test_any_numeric_column_may_vary(name):
    problem = case("paper-mesh").replace(
        task_bits=3e4, max_power_w=2.0, min_offload_bits=2e3, max_offload_bits=2.4e4
    )
    base = getattr(getattr(problem, NUMERIC[name].table), name)
    values = base * np.random.default_rng(0).uniform(0.8, 1.2, (6, len(base)))
    batch = assert_rows_equal_solves(problem, {name: values})
    assert len({fingerprint(solution) for solution in batch}) == 6


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_every_column_of_every_model_may_vary(access, tasks):
    problem, rng = chain(access, tasks), np.random.default_rng(0)
    for name, column in NUMERIC.items():
        if column.version > 1:
            base = getattr(getattr(problem, column.table), name)
            assert_rows_equal_solves(problem, {name: base * rng.uniform(0.5, 1.5, (3, len(base)))})
    if tasks == "whole":
        batch = assert_rows_equal_solves(problem, {"run_at": rng.integers(-2, 3, (30, 4))})
        assert set(batch.status) == {"optimal", "infeasible"}


@pytest.mark.parametrize("seed", range(6))
def test_rows_that_differ_in_everything(seed):
    """Zeros and bounds come and go between rows, on memory that the solver reuses."""
    problem, rng = draws.wide_range(seed, cells=2 + seed), np.random.default_rng(seed)
    rows = [problem] * 120
    for row in range(len(rows)):
        for twist in draws.VARIANTS[rng.choice(list(draws.VARIANTS))]:
            rows[row] = twist(rows[row], rng)
    columns = {
        name: np.array([getattr(getattr(row, column.table), name) for row in rows])
        for name, column in NUMERIC.items()
    }
    assert "optimal" in assert_rows_equal_solves(problem, columns).status


@pytest.mark.parametrize(
    ("name", "rows"), [("paper-fibre", 999), ("wide-2773", 99), ("grid-1k", 5)]
)
def test_any_number_of_threads_gives_the_same_bits(name, rows):
    gains = draws.fading(case(name), rows)
    one, *others = (
        [
            fingerprint(row)
            for row in cm.solve_batch(case(name), channel_gain=gains, threads=threads)
        ]
        for threads in (1, 2, 3, 7, 10**6, None)
    )
    assert len(one) == rows
    assert all(other == one for other in others)


@pytest.mark.parametrize("settings", [{"gap": 1e-2}, {"max_nodes": 1}, {"time_limit_s": 0}])
def test_settings_hold_for_each_row(settings):
    problem = case("wide-2773")
    columns = {"channel_gain": [problem.users.channel_gain] * 3}
    batch = assert_rows_equal_solves(problem, columns, **settings)
    assert np.all(batch.iterations < cm.solve(problem).iterations)


def test_an_infeasible_row_spoils_no_other():
    batch = cm.solve_batch(PROBLEM, task_bits=[[2e4], [2e7], [3e4]])
    assert batch.status.tolist() == ["optimal", "infeasible", "optimal"]
    assert repr(batch) == "Batch(3 problems, 1 infeasible, 2 optimal)"
    assert (batch.energy_j[1], batch.gap[1], batch.slot_s[1].max()) == (np.inf, np.inf, 0)
    for solution, bits in zip(batch, [2e4, 2e7, 3e4], strict=True):
        expected = checked(PROBLEM.replace(task_bits=bits))
        assert (fingerprint(solution), solution.message) == (
            fingerprint(expected),
            expected.message,
        )


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_the_smallest_batches(rows):
    batch = assert_rows_equal_solves(PROBLEM, {"channel_gain": draws.fading(PROBLEM, rows)})
    assert len(batch) == rows
    assert {getattr(batch, name).shape for name in SCALARS} == {(rows,)}
    assert {getattr(batch, name).shape for name in USER_FIELDS} == {(rows, 28)}
    assert {getattr(batch, name).shape for name in CELL_FIELDS} == {(rows, 4)}
    for index in (rows, -rows - 1):
        with pytest.raises(IndexError, match=f"row {index} is not in a batch of {rows}"):
            batch[index]


def test_rows_are_indexed_like_a_list_and_outlive_the_batch():
    batch = cm.solve_batch(PROBLEM, channel_gain=draws.fading(PROBLEM, 3))
    last, expected = batch[np.int64(-1)], fingerprint(batch[2])
    del batch
    assert fingerprint(last) == expected


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        pd.DataFrame,
        lambda values: values.astype(np.float32),
        lambda values: values.astype(np.int32),
        lambda values: np.repeat(values, 2, axis=1)[:, ::2],
    ],
)
def test_any_kind_of_array_gives_the_same_result(convert):
    bits = np.random.default_rng(0).integers(20_000, 30_000, (5, 28)).astype(float)
    expected = cm.solve_batch(PROBLEM, task_bits=bits)
    assert np.array_equal(cm.solve_batch(PROBLEM, task_bits=convert(bits)).slot_s, expected.slot_s)


def with_one(value):
    bits = np.full((20, 28), 2e4)
    bits[17, 3] = value
    return bits


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"task_bits": with_one(np.nan)}, r"row 17: users.task_bits\[3\] is nan"),
        ({"task_bits": with_one(-1)}, r"row 17: users.task_bits\[3\] is -1.0.*negative"),
        ({"min_offload_bits": with_one(1e6)}, r"row 17: users.min_offload_bits\[3\].*task_bits"),
        ({"bandwidth_hz": [[1e6], [np.inf]]}, r"row 1: cells.bandwidth_hz\[0\] is inf"),
        ({"task_bits": np.full(28, 2e4)}, r"shape \(28,\); it must be \(B, 28\)"),
        ({"task_bits": with_one(2e4).T}, r"shape \(28, 20\); it must be \(B, 28\)"),
        ({"task_bits": with_one(2e4), "weight": [[1]]}, "task_bits has 20, weight has 1"),
        ({"channel_gains": [[1e-11]]}, "did you mean 'channel_gain'"),
        ({"cell": [[0]]}, "cell cannot vary"),
        ({}, "at least one column"),
    ],
)
def test_bad_input_is_named_before_work_starts(columns, message, monkeypatch):
    monkeypatch.delattr("coopmec_fast._native.RawBatch")
    with pytest.raises(ValueError, match=message):
        cm.solve_batch(PROBLEM, **columns)


def test_progress_is_shown_only_on_request(capsys):
    gains = draws.fading(PROBLEM, 1200)
    cm.solve_batch(PROBLEM, channel_gain=gains)
    assert tuple(capsys.readouterr()) == ("", "")
    cm.solve_batch(PROBLEM, channel_gain=gains, progress=True)
    output, errors = capsys.readouterr()
    assert output == ""
    assert "1,200/1,200" in errors
