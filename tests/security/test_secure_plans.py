"""Plans that survive outages: against enumeration, and through every way in which a plan is made or read."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.operations import forecast_of
from support.security import HOURS, LOAD, ring_cost, ring_flow, ring_optimum, ring_study

import varplan
from varplan import Rating, Reserve, Security
from varplan.examples import example_directory
from varplan.formats.result import result_json
from varplan.model.result import Finding
from varplan.report.check import check_files, check_summary

SEED_THAT_BINDS = 1
TWISTS = {
    "hard": {},
    "priced": {"vm_violation_price": 400.0},
    "rated": {"rating": "b", "max_loading_percent": 75, "vm_min_pu": 0.9},
    "priced ratings": {"rating": "b", "max_loading_percent": 60, "rating_violation_price": 3.0, "vm_min_pu": 0.93},
}


@pytest.mark.parametrize(
    ("twist", "seed"), [(twist, seed) for twist in TWISTS for seed in range(6 if twist == "hard" else 2)]
)
def test_enumeration_finds_no_cheaper_secure_schedule_than_the_gap_allows(twist, seed):
    case, study = ring_study(seed, **TWISTS[twist])
    result, optimum = varplan.solve(study, jobs=1), ring_optimum(case, study)
    if optimum == np.inf:
        assert result.cost is None and result.diagnosis
        return
    assert result.lower_bound <= optimum * (1 + 1e-6) and result.cost.total == pytest.approx(optimum, rel=2e-3)
    true = sum(ring_cost(case, study, t, row, 1e-4) for t, row in enumerate(result.positions.to_numpy()))
    assert true == pytest.approx(
        result.cost.total - result.cost.tap_switching - result.cost.capacitor_switching, rel=1e-4
    )


def test_the_diagnosis_names_every_outage_in_the_way_and_its_advice_suffices():
    case, study = ring_study(0, vm_min_pu=0.995)
    result = varplan.solve(study, jobs=1)
    assert result.status == "unsolved" and {f.kind for f in result.diagnosis} <= {"outage_vm_min", "outage_vm_max"}
    named = {finding.element for finding in result.diagnosis}
    rest = [key for key in study.network.branch_by_id if key not in named]
    assert varplan.solve(replace(study, security=study.security.model_copy(update={"branches": rest})), jobs=1).cost
    low, high = (max((f.amount for f in result.diagnosis if f.kind.endswith(end)), default=0) for end in ("min", "max"))
    assert varplan.solve(ring_study(0, vm_min_pu=0.995 - low, vm_max_pu=1.03 + high)[1], jobs=1).cost


def test_a_price_gives_the_least_bad_plan_and_the_check_confirms_its_violations():
    case, study = ring_study(0, vm_min_pu=0.995, vm_violation_price=1e4)
    result = varplan.solve(study, jobs=1)
    found = varplan.check(study, result, outages=True).outages.violations
    assert result.status == "violated" and result.cost.outage_violation > 0
    assert [(v.element, f"outage_{v.kind}", v.periods) for v in found] == [
        (f.element, f.kind, f.periods) for f in result.violations
    ]
    for lost, name in enumerate(study.network.branch_by_id):
        lowest = [ring_flow(case, study, t, row, lost)[0].min() for t, row in enumerate(result.positions.to_numpy())]
        assert result.outage_vm_min_pu[name].tolist() == pytest.approx(lowest, abs=1e-5)


@cache
def plans39():
    study = replace(varplan.read_study(example_directory("case39") / "study.toml"), forecast=forecast_of([0.7, 0.9]))
    secure = replace(study, security=Security(branches="all", generators=["gen3"], vm_min_pu=0.94, vm_max_pu=1.07))
    return study, varplan.solve(study, jobs=1), secure, varplan.solve(secure, jobs=1)


def test_a_plan_of_least_loss_fails_the_check_and_a_secure_one_says_what_it_cost():
    study, plain, secure, result = plans39()
    failing = {v.element for v in varplan.check(secure, plain, outages=True).outages.violations}
    assert failing and not varplan.check(secure, result, outages=True).outages.violations
    assert result.security.cost == pytest.approx(result.cost.total - plain.cost.total, abs=1e-3 * plain.cost.total)
    assert result.security.cost > 0 and result.security.binding[0].element in failing
    assert result.lower_bound <= plain.cost.total and len(result.security.splitting) == 11


def test_the_check_tries_every_branch_by_default_and_lists_the_worst_first():
    study, plain, *_ = plans39()
    checked = varplan.check(study, plain, outages=True)
    document = json.loads(check_files(checked)["check.json"])
    worst = [entry["worst"] for entry in document["outages"]]
    assert (
        checked.runs == 1
        and document["outages_tried"] == 35
        and worst == sorted(worst, reverse=True)
        and worst[0] > 0.01
    )
    assert {"element", "periods", "kind", "worst"} <= document["outages"][0].keys()
    assert {"element": "branch:27", "periods": [0, 1], "load_mw": pytest.approx(0.9 * 680)} in document[
        "splitting_outages"
    ]
    assert "of 35 outages" in check_summary(checked) and "outages" not in json.loads(
        check_files(varplan.check(study, plain, samples=0))["check.json"]
    )


@pytest.mark.parametrize("way", ["start", "iogrm", "replan"])
def test_no_other_way_to_a_plan_reports_an_insecure_one(way):
    case, study = ring_study(SEED_THAT_BINDS)
    plain = varplan.solve(replace(study, security=None), jobs=1)
    assert varplan.check(study, plain, outages=True).outages.violations
    if way == "replan":
        result = varplan.replan(study, plain, 0, jobs=1)
    else:
        result = varplan.solve(study, jobs=1, **({"start": plain} if way == "start" else {"method": way}))
    assert all(ring_cost(case, study, t, row, 1e-4) < np.inf for t, row in enumerate(result.positions.to_numpy()))


@pytest.mark.parametrize("chain", [False, True])
def test_every_day_of_a_batch_is_secure(chain, tmp_path):
    case, study = ring_study(SEED_THAT_BINDS)
    days = varplan.batch(replace(study, forecast=forecast_of(2 * LOAD, hours=HOURS)), tmp_path, chain=chain, jobs=1)
    plans = [varplan.read_result(path.parent) for path in sorted(tmp_path.glob("*/result.json"))]
    assert len(days) == len(plans) == 2
    for plan in plans:
        assert list(plan.outage_vm_min_pu) == [f"branch:{row + 1}" for row in range(len(case["branch"]))]
        assert all(ring_cost(case, study, t, row, 1e-4) < np.inf for t, row in enumerate(plan.positions.to_numpy()))


@pytest.mark.parametrize("outages", [["branch:1"], "no", Security(branches=[1])])
def test_check_refuses_outages_that_it_would_not_heed(outages):
    _, study = ring_study(SEED_THAT_BINDS)
    with pytest.raises(varplan.InputError, match="outages: must be True or False"):
        varplan.check(study, "no plan is read", outages=outages)


def test_the_result_and_the_report_keep_the_outages(tmp_path):
    *_, secure, result = plans39()
    varplan.write_outputs(secure, result, tmp_path)
    again, page = varplan.read_result(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert again.security == result.security and result_json(again) == result_json(result)
    assert "Lowest voltage after an outage" in page and 'id="outage-table"' in page and "Not for this study" not in page
    assert "Time of lowest" in page and "Beyond voltage limits" not in page
    failed = Finding((0,), "outage_vm_min", "branch:1", "too low")
    assert "Beyond voltage limits" in varplan.figures(secure, replace(result, violations=(failed,)))["outages"].html
    assert (tmp_path / "outage_vm_max_pu.csv").read_text(encoding="utf-8-sig").startswith("time,branch:1,")


def test_an_emergency_rating_of_one_branch_is_kept():
    case, study = ring_study(1, vm_min_pu=0.9, vm_max_pu=1.1)
    positions = varplan.solve(study, jobs=1).positions.to_numpy()[1]
    mva = max(ring_flow(case, study, 1, positions, lost)[1][1] for lost in range(len(case["branch"])))
    tight = replace(study, ratings=[Rating(branch=2, emergency_mva=0.5 * mva)])
    (finding, *_) = varplan.solve(tight, jobs=1).diagnosis
    assert (finding.kind, finding.element, finding.unit) == ("outage_rating", "branch:1", "%") and finding.amount > 50


def test_a_reserve_is_kept_in_both_directions_and_diagnosed_where_it_cannot_be():
    study, plain, *_ = plans39()
    group, top, bottom = ["gen2", "gen3"], 300 + 300, -100 + 150
    left = top - plain.q_mvar[group].sum(axis=1).max()
    taken = plain.q_mvar["gen4"].min() - 0
    reserves = [
        Reserve(name="south", generators=group, min_mvar=left + 30),
        Reserve(name="east", generators="gen4", min_absorbing_mvar=taken + 10),
    ]
    result = varplan.solve(replace(study, reserves=reserves), jobs=1)
    assert top - result.q_mvar[group].sum(axis=1).max() == pytest.approx(left + 30, abs=0.01)
    assert result.q_mvar["gen4"].min() >= taken + 10 - 1e-3 and result.gap < 0.01
    hopeless = varplan.solve(
        replace(study, reserves=[Reserve(name="south", generators=group, min_mvar=top - bottom + 50)]), jobs=1
    )
    assert hopeless.status == "infeasible" and (hopeless.diagnosis[0].kind, hopeless.diagnosis[0].element) == (
        "reserve",
        "south",
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("branches = [1, 47]", "security: branches: the network has no branch in row 47"),
        ("branches = [0]", "security: branches: the network has no branch in row 0"),
        ('branches = ["line:3"]', 'security: branches: the network has no line or transformer "line:3"'),
        ('branches = ["all", 3]', '"all" must stand alone'),
        ("branches = [1.5]", "security: branches: "),
        ('generators = "gen11"', 'security: generators: the network has no generator "gen11"'),
        ("min_base_kv = 500", "no branch has 500 kV or more; the levels are 345"),
        ("vm_min_pu = 0.9", "security: branches: missing"),
        ("branches = 1\nvm_min_pu = 1.08", "would need at least 1.08 and at most 1.06"),
        ("branches = 1\nrating_violation_price = 5", "no rating holds after an outage"),
        (
            'branches = 1\n[[reserve]]\nname = "r"\ngenerators = ["gen99"]\nmin_mvar = 5',
            'reserve "r": generators: the network has no',
        ),
    ],
)
def test_bad_keys_are_refused_by_name(tmp_path, keys, message):
    folder = example_directory("case39")
    files = f"network = '{folder / 'network.m'}'\nforecast = '{folder / 'forecast.csv'}'\n"
    text = f"{files}loss_price = 80\n[security]\n{keys}\n"
    (path := tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(varplan.InputError) as error:
        varplan.read_study(path)
    assert message in str(error.value)
