"""Problems as JSON files and as folders of tables."""

import csv
import json
import shutil
from math import inf
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coopmec_fast as cm
from coopmec_fast._files import text

DATA = Path(__file__).parent / "data"
SAMPLE = cm.Problem(
    cm.Cells(
        server_hz=[1.7e9, 4.5e9],
        bandwidth_hz=4e6,
        noise_w=1e-13,
        name=["=North", "Süd, Ost"],
        x_m=[0, 400],
        y_m=[0, -25.5],
    ),
    cm.Users(
        cell=[1, 0, 0],
        task_bits=30e3,
        cycles_per_bit=[900, 1400, 700],
        deadline_s=0.1,
        max_cpu_hz=5e8,
        capacitance=1e-26,
        channel_gain=[7e-12, 2e-11, 4e-12],
        max_power_w=[0.2, inf, inf],
    ),
    cm.Links(source=[0, 1], target=[1, 0], rate_bps=[2e6, inf]),
)
JSON = (DATA / "problem-v1.json").read_text()
both_formats = pytest.mark.parametrize("name", ["problem.json", "problem"])


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "problem-v1", tmp_path / "problem")


def edit(path, old, new):
    content = path.read_text(encoding="utf-8")
    assert old in content
    path.write_text(content.replace(old, new, 1), encoding="utf-8")


def snapshot(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


@pytest.mark.parametrize("name", ["problem-v1.json", "problem-v1"])
def test_frozen_samples_load(name):
    assert cm.load(DATA / name) == SAMPLE


@both_formats
@pytest.mark.parametrize(
    "problem",
    [
        SAMPLE,
        cm.paper_scenario(3, rate_bps=inf),
        cm.paper_scenario(users_per_cell=0, topology="none"),
        cm.paper_scenario(cells=1, users_per_cell=1),
        cm.paper_scenario(server_hz=3e9, users_per_cell=[2, 0, 0], topology="none"),
    ],
)
def test_round_trip(tmp_path, name, problem):
    problem.save(tmp_path / name)
    assert cm.load(tmp_path / name) == problem


@both_formats
@settings(max_examples=60, deadline=None)
@given(
    names=st.lists(
        st.text("=+-@' \t\r\n,;\"#aé中\ufeff\x1a1") | st.just("Total"), min_size=3, max_size=3
    ),
    gains=st.lists(st.floats(0, 1), min_size=3, max_size=3),
)
def test_any_name_and_number_survives(tmp_path_factory, name, names, gains):
    path = tmp_path_factory.mktemp("saved") / name
    problem = SAMPLE.replace(users=SAMPLE.users.replace(name=names, channel_gain=gains))
    problem.save(path)
    assert cm.load(path) == problem


def test_saved_json_is_strict(tmp_path):
    SAMPLE.save(tmp_path / "p.json")
    document = json.loads((tmp_path / "p.json").read_text(), parse_constant=pytest.fail)
    assert document["links"]["rate_bps"] == [2e6, "inf"]


def test_names_never_become_formulas(tmp_path):
    SAMPLE.replace(users=SAMPLE.users.replace(name=["=1+1", "+61", "@a"])).save(tmp_path)
    with (tmp_path / "users.csv").open(newline="") as stream:
        assert [row["name"] for row in csv.DictReader(stream)] == ["'=1+1", "'+61", "'@a"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_in_any_unicode_encoding(tmp_path, encoding):
    (tmp_path / "p.json").write_text(JSON, encoding=encoding)
    assert cm.load(tmp_path / "p.json") == SAMPLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("[1]", "expected a JSON object"),
        (JSON[:200], "not valid JSON at line 8"),
        ("[" * 100_000, "nested deeper"),
        ("PK\x03\x04", "workbook or zip"),
        (JSON.replace("-problem", "-solution"), "is a solution, not a problem"),
        (JSON.replace('"version": 1', '"version": 4'), '"version" is 4.*upgrade'),
        (JSON.replace('"version": 1', '"version": true'), '"version" is True'),
        (JSON.replace('"links"', '"link"'), "did you mean 'links'"),
        (JSON.replace('"max_power_w"', '"max_powr_w"'), "users: .*did you mean 'max_power_w'"),
        (JSON.replace('"noise_w"', '"self"'), "unknown column 'self'"),
        (JSON.replace('"noise_w"', '"bandwidth_hz"'), "'bandwidth_hz' appears twice"),
        (JSON.replace("1400.0", "NaN"), r"cycles_per_bit\[1\] is NaN"),
        (JSON.replace("1400.0", "true"), r"cycles_per_bit\[1\] is true"),
        (JSON.replace("1400.0", "[1]"), r"cycles_per_bit\[1\] is \[1\]"),
        (JSON.replace("1400.0", "-1"), r"cycles_per_bit\[1\] is -1"),
        (JSON.replace('"inf"', "Infinity"), r'max_power_w\[1\] is Infinity.*"inf"'),
    ],
    ids=lambda value: value[-25:],
)
def test_broken_json(tmp_path, content, message):
    (tmp_path / "p.json").write_text(content)
    with pytest.raises(ValueError, match=f"p.json: .*{message}"):
        cm.load(tmp_path / "p.json")


@both_formats
def test_a_file_over_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch, name):
    SAMPLE.save(tmp_path / name)
    before = snapshot(tmp_path)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 200)
    with pytest.raises(ValueError, match="size limit"):
        cm.load(tmp_path / name)
    for target in (name, f"new-{name}"):
        with pytest.raises(ValueError, match="size limit"):
            cm.paper_scenario().save(tmp_path / target)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(("name", "step"), [("p.json", 0), *(("p", step) for step in range(12))])
def test_a_save_interrupted_at_any_rename_leaves_the_old_problem(tmp_path, monkeypatch, name, step):
    SAMPLE.save(tmp_path / name)
    before, rename, calls = snapshot(tmp_path), Path.replace, iter(range(99))

    def interrupted(source, target):
        if next(calls) == step:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cm.paper_scenario().save(tmp_path / name)
    assert snapshot(tmp_path) == before


def test_saving_keeps_links_permissions_and_other_files(tmp_path, folder):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(mode=0o600)
    link.symlink_to(real)
    SAMPLE.save(link)
    assert (cm.load(real), real.stat().st_mode & 0o777) == (SAMPLE, 0o600)
    (folder / "notes.txt").write_text("mine")
    SAMPLE.replace(links=None).save(folder)
    assert len(cm.load(folder).links) == 0
    assert (folder / "notes.txt").read_text() == "mine"
    with pytest.raises(FileNotFoundError, match="absent.p.json"):
        SAMPLE.save(tmp_path / "absent" / "p.json")


def test_a_folder_made_by_hand_needs_no_manifest_or_links(folder):
    (folder / "format.json").unlink()
    (folder / "links.csv").rename(folder / "link.csv")
    with pytest.raises(ValueError, match="is link.csv meant"):
        cm.load(folder)
    (folder / "link.csv").unlink()
    assert cm.load(folder) == SAMPLE.replace(links=None)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("users.csv", "1400.0", "-5", r"users.csv, line 3, column 3 \(cycles_per_bit\): .* -5"),
        ("users.csv", "1400.0", "", "users.csv, line 3, column 3.*missing"),
        ("users.csv", "deadline_s", "deadline_min", "line 1: .*'deadline_min' is not deadline_s"),
        ("links.csv", "1,0,", "1,4,", r"links.csv, line 3, column 2 \(target\).*does not exist"),
        ("format.json", '"version": 1', '"version": 4', '"version" is 4'),
    ],
)
def test_broken_folders(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(ValueError, match=message):
        cm.load(folder)


def test_a_misspelt_optional_column_warns(folder):
    edit(folder / "users.csv", "weight", "wieght")
    with pytest.warns(cm.InputWarning, match="'wieght' is ignored; did you mean weight"):
        cm.load(folder)
