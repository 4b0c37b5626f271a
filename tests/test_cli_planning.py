"""`coopmec plan` and `outages`, tables of demand, `--scale` and `--fail`, and the reports."""

import csv
import json
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main
from coopmec_fast._files.sheets.demand import read_demand

NAMES = ["<script>alert(1)</script>", "Mill, \"north\" & 'co'", "</svg>\u202e\u99c5"]
DAY = "user,noon,<b>night</b>\nann,1,0\nbob,0.5,1\ncat,1,1.25\n"
FACTORS = [[1, 0.5, 1], [0, 1, 1.25]]


@pytest.fixture
def town():
    sites = {"name": NAMES, "lat": [50.0, 50.002, 50.004], "lon": [4.0, 4.003, 4.0]}
    users = {"name": ["ann", "bob", "cat"], "lat": sites["lat"], "lon": sites["lon"]}
    users["service"] = ["<i>video", "", "<i>video"]
    model = {"tasks": "whole", "access": "dedicated", "max_cpu_hz": 1e5, "cycles_per_bit": 1000}
    return cm.from_positions(sites, users, server_hz=5e8, drop_cost_j=1.0, fading=False, **model)


@pytest.fixture
def run(town, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    town.save("town.json")
    Path("day.csv").write_text(DAY)
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data + "|"


def test_plan_writes_the_plan_that_the_function_gives(run, town):
    files = "-o p.json --save-problem b.json --csv t --geojson g.geojson"
    status, out, _ = run(f"plan town.json --budget 2,1 --demand day.csv --shares 3,1 {files}")
    scenarios = {"task_bits": np.array(FACTORS) * town.users.task_bits}
    expected = cm.plan(town, 2, scenarios=scenarios, shares=[3, 1])
    saved = cm.load_plan("p.json")
    assert (status, saved.budget, saved.cost_j) == (0, 2, pytest.approx(expected.cost_j))
    assert cm.load("b.json") == saved.problem
    assert out.startswith("2 new servers serve every user") and "<i>video" in out
    assert Path("t/services.csv").exists() and Path("g.geojson").exists()


def test_scales_multiply_each_column_of_demand(run, town):
    assert run("plan town.json --budget 1 --demand day.csv --scale 0.5,2 -o p.json")[0] == 0
    batch = cm.load_plan("p.json").batch
    factors = [batch.problem(row).users.task_bits / town.users.task_bits for row in range(4)]
    assert np.allclose(factors, np.kron([[0.5], [2]], FACTORS))


def test_a_plans_report_has_every_part_and_its_names_stay_text(run):
    assert run("plan town.json --budget 0,1,2,3 --demand day.csv --report r.html")[0] == 0
    page = Page("r.html")
    assert page.tags.isdisjoint({"script", "b", "i", "link", "img"})
    assert page.attributes.isdisjoint({"src", "href"}) and {"svg", "polyline"} <= page.tags
    for text in (*NAMES[:2], "</svg> \u99c5", "<b>night</b>|50.0%|2 of 2", "<i>video|2|100%"):
        assert text in page.text
    assert "A budget of 2 already serves as many" in page.text and "|0|0|0%|2.5 J|" in page.text
    assert "The worst outages" in page.text


def test_no_plan_is_status_1_and_still_a_report(run):
    files = "--report r.html --save-problem b.json"
    status, out, err = run(f"plan town.json --budget 0 --drop-cost-j inf {files}")
    assert status == 1 and "drop_cost_j" in out and "Did not write b.json" in err
    assert "No plan within a budget of 0 serves every user" in Page("r.html").text


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--fail 0 --fail server=1", "serves 2 of 3 users"),
        ("--scale 0", "serves every user, at a cost of 0 J"),
        ("--server-hz 0", "serves 0 of 3 users"),
        ("--server-hz 0 --drop-cost-j inf", "No allocation can serve every user"),
        ("--tasks split --cloud-server-hz inf", "3: cloud|unlimited"),
        ("--method no_cooperation", "serves every user"),
    ],
)
def test_a_solutions_report(run, flags, expected):
    assert run(f"solve town.json --report r.html {flags}")[0] == expected.startswith("No")
    page = Page("r.html")
    assert expected in page.text and "script" not in page.tags
    assert "nan" not in Path("r.html").read_text("utf-8").split("<body>")[1]


def test_a_report_refuses_plans_that_do_not_compare(town, tmp_path):
    plans = [cm.plan(town, 1), cm.plan(town.replace(task_bits=1e4), 2)]
    with pytest.raises(ValueError, match="of one problem"):
        cm.plan_report(plans, tmp_path / "r.html")
    with pytest.raises(ValueError, match="scenario_names"):
        cm.plan_report(plans[0], tmp_path / "r.html", scenario_names=["a", "b"])


def test_scale_and_fail_change_the_problem_for_solve_and_verify(run, town):
    flags = f"--scale 1.1 --fail server=0 --fail {shlex.quote(f'link={NAMES[1]},0')}"
    solved = json.loads(run(f"solve town.json --json -o s.json {flags}")[1])
    cut = town.links.source + town.links.target == 1
    changed = town.replace(
        task_bits=1.1 * town.users.task_bits,
        server_hz=[0, 5e8, 5e8],
        rate_bps=np.where(cut, 0, town.links.rate_bps),
    )
    assert solved["cost_j"] == cm.solve(changed).cost_j
    assert cm.summary(changed, cm.load_solution("s.json"))  # It checks the fingerprint.
    assert run(f"verify town.json s.json {flags}")[0] == 0


def test_outages_prints_the_worst_and_writes_all(run):
    status, out, _ = run("outages town.json --server-hz 5e8,3e8,0 --top 1 -o o.csv")
    assert status == 0 and out.splitlines()[-1].split()[:3] == ["server", NAMES[0], "2"]
    assert len(list(csv.DictReader(Path("o.csv").read_text("utf-8-sig").splitlines()))) == 5
    assert run("outages town.json --server-hz 0 --drop-cost-j inf")[0] == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve town.json --fail server=7", "--fail server=7: cell 7 does not exist"),
        ("solve town.json --fail link=6", "link 6 does not exist"),
        ("solve town.json --fail link=1,1", "no link joins"),
        ("solve town.json --fail cable=1", "write server=CELL"),
        ("solve town.json --report town.json", "is the problem itself"),
        ("solve town.json --report x.json -o x.json", "two outputs"),
        ("plan town.json --budget 1 --demand day.csv --report day.csv", "is an input"),
        ("plan town.json --budget 1,-1", "budget is -1"),
        ("plan town.json --budget 1 --scale 1,2 --shares 1,2,3", "for 2 scenarios"),
    ],
)
def test_bad_input_is_named(run, command, message):
    status, _, err = run(command)
    assert status == 2 and message in err


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,0\n0.5,1\n1,1.25\n",
        "Demand by hour\n\n8;20\n1;0\n0,5;1\n1;1,25\n",
        "a\tName\tb\r\n1\tcat\t1.25\r\n1\tann\t0\r\n0.5\tbob\t1\r\n",
        ",0,1\n0,1,0\n1,0.5,1\n2,1,1.25\n",
        ",a,b\n1,0.5,1\n0,1,0\n2,1,1.25\n",
        "Task (Mbit),weight\n1,0\n0.5,1\n1,1.25\n",
    ],
)
def test_demand_in_other_spellings(town, tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    assert read_demand(tmp_path / "d.csv", town.users)[1].tolist() == FACTORS


@pytest.mark.parametrize("text", ["peak\n1\n0,5\n1\n", "evening peak\n1\n0.5\n1\n"])
def test_demand_of_one_scenario(town, tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    assert read_demand(tmp_path / "d.csv", town.users)[1].tolist() == FACTORS[:1]


def test_demand_in_a_workbook(town, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["lat", "lon", "name"])
    sheet = book.create_sheet("Demand")
    for row in [["noon", 20], *zip(*FACTORS, strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "d.xlsx")
    names, factors = read_demand(tmp_path / "d.xlsx", town.users)
    assert (names, factors.tolist()) == (["noon", "20"], FACTORS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0\n0.5,1\n1,1\n", "is the header missing"),
        ("a,b\n1,0\n", "1 row.* 3 users"),
        ("a,b\n1,0\n1,\n1,1\n", r"line 3, column 2 \(b\): the value is missing"),
        ("a,b\n1,0\n1,-1\n1,1\n", "line 3, column 2 .* 0 or more"),
        ("a,a\n1,0\n1,1\n1,1\n", "2 scenarios are named 'a'"),
        ("user,a\nann,1\nbob,1\ndan,1\n", "line 4, .*'dan' is no user"),
        ("user,a\nann,1\nbob,1\nbob,1\n", "'bob' has too many rows"),
        ("a,,b\n1,1,0\n1,1,1\n1,0,1\n", "column 2 .*needs a header"),
        ("user\nann\nbob\ncat\n", "no column for a scenario"),
    ],
)
def test_bad_demand_is_named(town, tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_demand(tmp_path / "d.csv", town.users)
