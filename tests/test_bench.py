"""The benchmark's baselines solve the same problem as varplan, and its measurements see what they should."""

import numpy as np
import pytest
from support.compare import FEEDERS, bank, enumerated_optimum, feeder

from bench.bonmin import DayProgram
from bench.hourly import HourlyOpf
from bench.measure import Run, run_python
from bench.methods import first_reached_s
from bench.studies import built_study, with_finer_periods
from varplan import read_study
from varplan.ac.verify import verify
from varplan.examples import write_example
from varplan.model.build import build_problem


@pytest.mark.parametrize("name", ["impedance by tap position", "ratio tap, free at first", "daily limit"])
def test_bonmin_finds_the_enumerated_optimum(name):
    problem = build_problem(FEEDERS[name])
    verified = verify(problem, DayProgram(problem, time_limit_s=600).solve())
    assert verified.cost.total == pytest.approx(enumerated_optimum(problem), rel=1e-6)


def test_hourly_rounding_keeps_the_switching_limit():
    problem = build_problem(feeder((1.0, 0.1, 1.0), capacitors=[bank(max_steps=3)]))
    schedule = HourlyOpf(problem).solve()
    assert verify(problem, schedule) is not None and schedule.positions[[0, 2], 0].min() > 0


def test_the_first_schedule_near_the_cost_sets_bonmins_time():
    found = "Cbc0004I Integer solution of {} found after 12 iterations and 5 nodes (1.00 seconds)"
    run = Run(lines=[(1.0, found.format(100.02)), (2.0, found.format(100.009)), (3.0, found.format(100))])
    assert (first_reached_s(run, 100.0), first_reached_s(run, 99.0)) == (2.0, None)


def test_peak_memory_counts_child_processes():
    child = "import time; block = b'x' * 200_000_000; time.sleep(1.5)"
    run = run_python("-c", f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}]); print('done')")
    assert 200 < run.peak_mb < 300 and run.last_line == "done"


def test_the_larger_studies_start_from_the_case_as_saved(tmp_path):
    study_file = built_study("case118", tmp_path)
    study, finer = read_study(study_file), read_study(with_finer_periods(study_file, 10, tmp_path / "finer"))
    assert (len(study.tap_changers), len(study.capacitors)) == (9, 14)
    assert sum(bank.step_mvar * bank.initial_position for bank in study.capacitors) == 88  # case118's shunts
    assert not any(bus.shunt_mvar for bus in study.network.buses)
    assert len(finer.forecast) == 240 and finer.forecast.hours.sum() == pytest.approx(24)
    assert np.array_equal(finer.forecast.columns["load"][::10], study.forecast.columns["load"])


def test_the_command_prints_verified_costs_that_agree_across_methods_and_sections(tmp_path):
    write_example("case9", tmp_path / "short")
    (tmp_path / "short" / "forecast.csv").write_text("time,load\n2026-06-15T12:00,1\n2026-06-15T13:00,0.9\n")
    run = run_python("-m", "bench", "methods", "paper", "--studies", tmp_path, "--methods", "auto", "bonmin")
    rows = [line.strip("| ").split(" | ") for _, line in run.lines if line.startswith("| short")]
    auto, bonmin, _, claims, *_ = rows
    costs = [float(cell.replace(",", "")) for cell in (auto[2], bonmin[2], claims[1])]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-3)
    assert bonmin[-1].startswith("within 0.01% of auto")
    assert run.last_line.startswith("| short")  # the last table of the last section
