"""What report.html and `Result.plot` say, checked against values worked out by hand."""

import json
import re
from dataclasses import replace
from datetime import datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from support.report import LOAD, comparison_of, failed_result, feeder, flow_result

import varplan
from varplan.model.build import build_problem
from varplan.model.network import Branch, Bus, Network, PiModel
from varplan.model.result import Finding
from varplan.model.study import Limits, Outage
from varplan.report.layout import bus_points
from varplan.report.operation import operation_of
from varplan.report.page import report_html
from varplan.report.wording import Clock, percent
from varplan.report.write import write_comparison


class Page:
    def __init__(self, html):
        assert not re.search(r"\b(nan|inf)\b", html)
        body = re.sub(r"<script.*?</script>|<input.*?>", "", html[html.index("<body>") : -len("</html>\n")], flags=re.S)
        self.parts = {element.get("id"): element for element in ElementTree.fromstring(body).iter()}

    def text(self, key):
        return " ".join(self.parts[key].itertext())

    def rows(self, key):
        return [["".join(cell.itertext()) for cell in row] for row in self.parts[key].iterfind(".//tbody/tr")]


def page_of(study, result):
    return Page(report_html(study, result))


def test_the_page_opens_with_the_planners_questions():
    result = flow_result(feeder(), no_devices_cost=(20, 50, 100, 30))
    verdict, total = page_of(feeder(), result).text("verdict"), result.cost.total
    for expected in ("feasible? Yes", f"cost? {total:.2f}", f"save? {200 - total:.2f}", "200.00", "At most 2%"):
        assert expected in verdict


def test_the_saving_counts_only_periods_that_have_a_baseline():
    result = flow_result(feeder())
    saved = 100 - result.periods["cost"].iloc[[0, 1, 3]].sum()
    verdict = page_of(feeder(), result).text("verdict")
    assert f"save? {saved:.2f} In 3 of 4 periods" in verdict
    assert "(12:00–18:00)" in verdict
    bare = flow_result(feeder(), no_devices_cost=[np.nan] * 4, lower_bound=None, history=())
    assert re.search("No baseline.*Not known", page_of(feeder(), bare).text("verdict"))


def test_a_gap_is_never_rounded_down():
    assert [percent(gap, upward=True) for gap in (0.010001, 1e-9, 0.0, 0.001)] == ["1.01%", "0.001%", "0%", "0.1%"]


def test_orders_branches_and_binding_limits():
    result = flow_result(feeder())
    page = page_of(feeder(), result)
    assert page.rows("order-sheet")[:3] == [
        ["00:00", "bank", "any", "1", "0.5 Mvar"],
        ["06:00", "tap", "0", "1", "ratio 0.99"],
        ["06:00", "bank", "1", "3", "1.5 Mvar"],
    ]
    voltage = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).iloc[2]
    mva = 10 * abs(voltage["b"] * (voltage["b"] - voltage["c"]) / (0.02 + 0.04j))
    assert page.rows("branches")[0][:5] == ["branch:2", "b–c", "12:00", f"{mva:.4g}", f"{mva / 8:.1%}"]
    assert {row[0]: row[2] for row in page.rows("binding")} == {
        "No steps left": "tap (18:00–24:00)",
        "Highest position": "bank (06:00–18:00)",
        "Lowest position": "bank (18:00–24:00)",
        "Highest reactive output": "svg (throughout)",
    }


def test_a_voltage_limit_and_a_rating_bind_only_where_reached():
    study = feeder()
    result = flow_result(study)
    vm = result.vm_pu["d"]
    rating = float(operation_of(study, build_problem(study), result).flow_mva[2, 0]) + 1e-6
    first = replace(study.network.branches[0], rating_from_mva=rating, rating_to_mva=rating)
    network = replace(study.network, branches=(first, *study.network.branches[1:]))
    page = page_of(feeder(network=network, limits=Limits(vm_min_pu=vm.min())), result)
    binding = {row[0]: row[2] for row in page.rows("binding")}
    assert binding["Lower voltage limit"].startswith(f"bus d ({vm.idxmin():%H:%M}")
    assert binding["Branch rating"] == "branch:1 (12:00–18:00)"
    assert "Upper voltage limit" not in binding


def test_capability_follows_active_power_and_voltage():
    study = feeder()
    source = replace(study.network.sources[0], s_max_mva=10.0, q_min_mvar=-2.0, q_limits_are_susceptances=True)
    limited = feeder(network=replace(study.network, sources=(source,)))
    result = flow_result(study)
    low, high = operation_of(limited, build_problem(limited), result).q_limits_mvar[:, :, 0]
    np.testing.assert_allclose(high, np.sqrt(100 - result.p_mw["gen1"] ** 2))
    np.testing.assert_allclose(low, -2.0 * result.vm_pu["a"] ** 2)


def test_solver_noise_is_not_drawn_as_output():
    result = flow_result(feeder())
    q_mvar = result.tables["q_mvar"] | {"svg": np.array([1e-8, 2e-6, 0.0, 1e-3])}
    operation = operation_of(
        feeder(), build_problem(feeder()), replace(result, tables=result.tables | {"q_mvar": q_mvar})
    )
    assert operation.power_mva.imag[:, 1].tolist() == [0, 0, 0, pytest.approx(1e-3)]


def test_a_schedule_is_not_called_feasible_for_a_study_that_it_breaks():
    assert "Not for this study" in page_of(feeder(limits=Limits(vm_min_pu=0.99)), flow_result(feeder())).text("verdict")


@pytest.mark.parametrize(("status", "words"), [("infeasible", "proved infeasible"), ("unsolved", "no schedule found")])
def test_without_a_schedule_the_page_says_why(status, words):
    page = page_of(feeder(), failed_result(feeder(), status))
    assert words in page.text("verdict")
    assert page.rows("diagnosis") == [["06:00–18:00", "bus d lacks 1.5 Mvar"]]
    assert not {"orders", "voltage", "proof"} & set(page.parts)


def test_the_diagram_marks_what_the_diagnosis_names():
    named = (("reactive_missing", "b"), ("rating", "branch:2"), ("max_steps", "bank"), ("not_found", ""))
    result = replace(failed_result(feeder()), diagnosis=tuple(Finding((1,), *pair, "") for pair in named))
    data = json.loads(re.search(r'id="diagram-data">(.*?)</script>', report_html(feeder(), result))[1])
    assert ([data["ids"][bus] for bus in data["beyond"][0]], data["heavy"]) == (["b", "d"], [[1]])


def test_violations_and_warnings_are_shown():
    study = feeder(limits=Limits(vm_min_pu=0.98, vm_violation_price=10.0))
    violation = Finding((2,), "voltage", "bus d", "too low", 0.004, "p.u.")
    page = page_of(study, flow_result(study, status="violated", violations=(violation,), warnings=("a ward is fixed",)))
    assert "With violations" in page.text("verdict")
    assert page.rows("violations") == [["12:00–18:00", "too low"]]
    assert "a ward is fixed" in page.text("warnings")


def test_a_dead_bus_is_not_the_lowest_voltage():
    network = feeder().network
    study = feeder(network=replace(network, loads=network.loads[:1]), outages=[Outage(branch=3, periods=(1,))])
    result = flow_result(study)
    assert result.vm_pu["d"].iloc[1] == 0
    assert f"Lowest {result.vm_pu[result.vm_pu > 0].min().min():.4f}" in page_of(study, result).text("voltage")


def test_a_study_without_devices_has_a_report():
    study = feeder(tap_changers=[], capacitors=[], svgs=[])
    assert "no tap changer or bank" in page_of(study, flow_result(study)).text("orders")


def test_the_comparison_never_shows_the_socp_as_verified(tmp_path):
    comparison = comparison_of(feeder())
    write_comparison(feeder(), comparison, tmp_path)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    outcomes = {re.match("socp|auto|iogrm|no_devices", row[0])[0]: row[1:5] for row in page.rows("methods")[:4]}
    assert outcomes["socp"] == ["a claim, not a verified schedule", "claims 10.00", "–", "–"]
    assert outcomes["auto"][:2] == ["verified", f"{comparison.best.cost.total:.2f}"]
    assert outcomes["no_devices"][0] == "no schedule found"
    assert "costs 200.00, against a claim of 10.00" in page.text("methods")
    assert f"cost? {comparison.best.cost.total:.2f}" in page.text("verdict")
    assert json.loads((tmp_path / "comparison.json").read_text())["methods"]["socp"]["cost"] == 10
    assert varplan.read_result(tmp_path).method == "auto"


def test_times_are_told_apart():
    twins = Clock([datetime.fromisoformat(f"2026-10-25T02:00+0{offset}:00") for offset in (2, 1)], (1, 1))
    assert twins.labels[:2] == ["02:00 +0200", "02:00 +0100"]
    week = Clock([datetime(2026, 6, 15) + timedelta(minutes=15 * k) for k in range(672)], [0.25] * 672)
    assert week.spans([96, 97]) == "16 Jun 00:00–16 Jun 00:30"
    assert week.ticks(8) == [(24.0 * day, f"{15 + day} Jun") for day in range(8)]


def graph(count, pairs, places=None):
    buses = tuple(Bus(str(k), xy=(places or {}).get(k)) for k in range(count))
    return Network(1.0, buses, tuple(Branch(f"{a}-{b}", str(a), str(b), PiModel(0.1, 0.1)) for a, b in pairs))


@pytest.mark.parametrize(
    ("count", "pairs"),
    [(1, []), (2, [(0, 1)]), (3, [(0, 1), (1, 2), (1, 1)]), (7, []), (200, [(0, k) for k in range(1, 200)])],
    ids=["one", "two", "chain", "islands", "star"],
)
def test_the_layout_gives_each_bus_a_place_of_its_own(count, pairs):
    points = bus_points(graph(count, pairs))
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(2))) == count


def test_the_layout_unfolds_a_lattice():
    side = 20
    pairs = [(k, k + 1) for k in range(side**2) if (k + 1) % side] + [(k, k + side) for k in range(side**2 - side)]
    points = bus_points(graph(side**2, pairs)).reshape(side, side)
    turns = (np.diff(points, axis=0)[:, :-1] * np.diff(points, axis=1)[:-1].conj()).imag
    assert (turns > 0).all() or (turns < 0).all()


def test_the_networks_own_coordinates_are_used():
    places = {k: (500_000.0 + 100 * k, 5_000_000.0 + 50 * k**2) for k in range(6)} | {6: (0.0, 0.0)}
    points = bus_points(graph(8, [(k, k + 1) for k in range(7)], places))
    np.testing.assert_array_equal(points[:6], [complex(*places[k]) for k in range(6)])
    assert all(0 < distance < 100 for distance in np.abs(points[6:] - points[5]))


def test_plot_shows_the_main_figures_from_the_result_alone():
    result = flow_result(feeder(bank="<b>$x$ %{y}"))
    lines = {trace.name: trace for trace in result.plot().data}
    assert list(lines["tap"].y) == [0, 0, 1, 1, 1, 1, -1, -1]
    assert lines["tap"].x[-1] == datetime(2026, 6, 16)
    assert list(lines["&lt;b&gt;&#36;x&#36; %&#123;y}"].y[::2]) == [1, 3, 3, 0]
    np.testing.assert_allclose(lines["MW"].y[::2], 5 * np.array(LOAD))
    np.testing.assert_allclose(lines["lowest bus"].y[::2], result.vm_pu.min(axis=1))
    assert "infeasible" in failed_result(feeder()).plot().layout.title.text
