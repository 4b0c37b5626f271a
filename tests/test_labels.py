"""`service`, `latitude` and `longitude`: in problems, their files, and the exports."""

import json
import pickle

import numpy as np
import pytest

import coopmec_fast as cm

SITES = {"name": ["A", "B"], "lat": [-37.81, -37.812], "lon": [215.0, 215.003]}
USERS = {
    "lat": [-37.8101, -37.8119, -37.8122],
    "lon": [215.0002, 215.0031, 215.0028],
    "Service": ["video", "=sensor", "video"],
}


@pytest.fixture
def town():
    return cm.from_positions(SITES, USERS, fading=False)


def test_a_builder_keeps_degrees_and_services(town):
    assert town.cells.latitude.tolist() == SITES["lat"]
    assert town.users.longitude.tolist() == USERS["lon"]
    assert town.users.service == ("video", "=sensor", "video")


@pytest.mark.parametrize("path", ["town.json", "town/"])
def test_they_are_saved(town, tmp_path, path):
    town.save(f"{tmp_path}/{path}")
    assert cm.load(tmp_path / path) == town == pickle.loads(pickle.dumps(town))


def test_only_a_problem_that_has_them_needs_version_3(tmp_path):
    def saved(problem):
        problem.save(tmp_path / "p.json")
        return json.loads((tmp_path / "p.json").read_text())

    plain = cm.paper_scenario()
    assert saved(plain)["version"] == 1 and "service" not in saved(plain)["users"]
    assert saved(plain.replace(service="video"))["version"] == 3


def test_they_change_no_solution_and_bar_no_method(town):
    bare = town.replace(service=None)
    assert "Service" in cm.summary(town, cm.solve(bare))
    assert cm.solve(town, "greedy").cost_j == cm.solve(bare, "greedy").cost_j


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"latitude": 91.0, "longitude": 0.0}, r"cells.latitude\[0\] is 91.0; .* -90 to 90"),
        ({"latitude": -10.0}, "both latitude and longitude"),
    ],
)
def test_bad_degrees_are_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        cm.paper_scenario().cells.replace(**columns)


def test_a_node_without_a_position_gets_the_degrees_of_its_place_on_the_map():
    networkx = pytest.importorskip("networkx")
    graph = networkx.path_graph(3)
    graph.add_nodes_from([(0, {"lat": 60.0, "lon": 10.0}), (1, {"lat": 60.01, "lon": 10.0})])
    with pytest.warns(cm.InputWarning):
        cells = cm.from_graph(graph).cells
    assert cells.latitude[:2].tolist() == [60.0, 60.01]
    assert (cells.latitude[2] - 60.005) * 111_195 == pytest.approx(cells.y_m[2], abs=1)
    assert (cells.longitude[2] - 10) * 111_195 / 2 == pytest.approx(cells.x_m[2], abs=1)


def test_services_add_up_their_users(town):
    problem = town.replace(drop_cost_j=1.0, deadline_s=[0.1, 0.1, 1e-6], tasks="whole")
    solution = cm.solve(problem)
    frames = cm.to_pandas(problem, solution)
    services, users = frames["services"].set_index("service"), frames["users"]
    assert services.users.to_dict() == {"video": 2, "=sensor": 1}
    assert services.dropped_users.to_dict() == {"video": 1, "=sensor": 0}
    assert services.cost_j.to_dict() == pytest.approx(
        users.groupby("service").cost_j.sum().to_dict()
    )
    assert services.mean_finish_s["video"] == solution.finish_s[0]
    assert users.latitude.tolist() == USERS["lat"] and "x_m" in frames["cells"]


def test_an_export_removes_only_its_own_table_of_services(town, tmp_path):
    bare, solution = town.replace(service=None), cm.solve(town)
    cm.to_csv(town, solution, tmp_path)
    assert (tmp_path / "services.csv").exists()
    cm.to_csv(bare, solution, tmp_path)
    assert not (tmp_path / "services.csv").exists()
    (tmp_path / "services.csv").write_text("mine")
    cm.to_csv(bare, solution, tmp_path)
    assert (tmp_path / "services.csv").read_text() == "mine"


def test_geojson_has_longitude_first_and_no_place_for_a_cloud(town, tmp_path):
    problem = town.with_cloud()
    cm.to_geojson(problem, cm.solve(problem), tmp_path / "t.geojson")
    features = json.loads((tmp_path / "t.geojson").read_text(), parse_constant=pytest.fail)
    shapes = {"cells": [], "users": [], "links": []}
    for feature in features["features"]:
        shapes[feature["properties"]["table"]].append(feature["geometry"])
    assert shapes["cells"][0] == {"type": "Point", "coordinates": [-145.0, -37.81]}
    assert [shape is None for shape in shapes["cells"]] == [False, False, True]
    assert [shape is None for shape in shapes["links"]] == [False, False, True, True]
    assert np.allclose(shapes["links"][0]["coordinates"], [[-145, -37.81], [-144.997, -37.812]])
    assert len(shapes["users"]) == 3


def test_geojson_needs_degrees(tmp_path):
    problem = cm.paper_scenario()
    with pytest.raises(ValueError, match="latitude and longitude"):
        cm.to_geojson(problem, cm.solve(problem), tmp_path / "t.geojson")


def test_a_service_is_one_however_its_accents_are_encoded():
    problem = cm.paper_scenario(cells=1, users_per_cell=2)
    problem = problem.replace(service=["vid\u00e9o", "vide\u0301o"])
    services = cm.to_pandas(problem, cm.solve(problem))["services"]
    assert services[["service", "users"]].to_numpy().tolist() == [["vid\u00e9o", 2]]
