"""One declaration for each limit and cost, and verification's independence of the optimiser."""

import logging
from dataclasses import fields
from pathlib import Path

import pytest
from support.operations import DAY_LOAD, example, forecast_of

import varplan
from varplan.ac import constraints as local
from varplan.ac.formulation import Formulation
from varplan.model.limits import COST_TERMS, LIMITS, Cost
from varplan.model.offer import Offer
from varplan.relaxation import constraints as relaxed


@pytest.mark.parametrize("formulation", [local, relaxed])
def test_each_declaration_has_a_constraint_or_cost_of_its_name(formulation):
    assert {limit.name for limit in LIMITS} <= {constraint.__name__ for constraint in formulation.CONSTRAINTS}
    assert {term.name for term in (*COST_TERMS, Offer)} == set(formulation.COSTS)


def test_each_price_has_a_field_of_the_cost():
    paid = {term.name for term in COST_TERMS} | {limit.cost for limit in LIMITS if limit.cost}
    assert paid | {"outage_violation"} == {field.name for field in fields(Cost)} - {
        "total",
        "tap_switching",
        "capacitor_switching",
    }


def test_the_manual_maps_every_name():
    manual = (
        next(folder for folder in Path(__file__).parents if (folder / "docs").is_dir()) / "docs" / "mathematics.md"
    ).read_text(encoding="utf-8")
    names = [*(constraint.__name__ for constraint in (*local.CONSTRAINTS, *relaxed.CONSTRAINTS)), *local.COSTS]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_verification_catches_an_optimiser_with_wrong_flows(monkeypatch):
    honest = Formulation._flows
    monkeypatch.setattr(Formulation, "_flows", lambda *arguments: [1.01 * flow for flow in honest(*arguments)])
    monkeypatch.setattr("varplan.ac.optimiser.polish", lambda *arguments: arguments[-1])
    monkeypatch.setattr("varplan.diagnosis.nearest_day.polish", lambda *arguments: arguments[-1])
    assert varplan.solve(example("case9", forecast_of([1.0])), jobs=1).status == "unsolved"


def test_each_phase_is_logged_with_its_time_and_solves(caplog):
    with caplog.at_level(logging.INFO, logger="varplan"):
        varplan.solve(example("case9", forecast_of(DAY_LOAD)), jobs=1)
    phases = {record.phase: record for record in caplog.records}
    assert phases["devices at rest"].solves == {"local": 4} and phases["bound"].solves["relaxed"] > 0
    assert phases["search"].seconds > 0 and "4 local solves" in phases["devices at rest"].getMessage()
