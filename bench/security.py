"""The check under outages beside pypowsybl's and lightsim2grid's, and a large day planned with all outages."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.io import savemat
from threadpoolctl import threadpool_limits

import varplan
from bench.markdown import figure, money, table
from bench.measure import run_python, run_varplan
from varplan.ac.outages.flow import OutageFlow
from varplan.ac.outages.response import Intact
from varplan.ac.outages.screening import screen
from varplan.formats.matpower.columns import BranchColumn, BusColumn, GenColumn
from varplan.methods.results import schedule_of
from varplan.model.build import build_problem
from varplan.model.horizon import part_of

PRICED = '\n[security]\nbranches = "all"\nvm_violation_price = 20000.0\n'
REPEATS = 3
_OPEN_LOAD_FLOW = {
    "slackBusSelectionMode": "NAME",
    "newtonRaphsonConvEpsPerEq": "1e-7",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "useActiveLimits": "false",
    "plausibleActivePowerLimit": "1e9",
    "maxOuterLoopIterations": "50",
    "reactiveLimitsMaxPqPvSwitch": "10",
}


class Planned:
    """The period of most load, planned without regard to outages, and those outages that leave it in one piece."""

    def __init__(self, study: varplan.Study) -> None:
        period = int(np.argmax(study.forecast.columns["load"]))
        self.study = part_of(replace(study, security=None), period, period + 1)
        self.result = varplan.solve(self.study, jobs=1)
        self.case = varplan.export(self.study, self.result, 0)
        self.problem = build_problem(replace(self.study, security=varplan.Security(branches="all")))
        schedule = schedule_of(self.problem, self.result)
        self.at = self.problem, 0, schedule.positions[0], schedule.states[0]
        self.outages = np.flatnonzero(Intact(*self.at).is_possible)
        self.rows = [int(self.problem.contingencies.ids[k].partition(":")[2]) - 1 for k in self.outages]

    def flows(self) -> tuple[np.ndarray, np.ndarray]:
        """Outage x bus: varplan's magnitudes. By outage: how many buses stand at a Q limit."""
        batches = list(OutageFlow(Intact(*self.at)).batches(self.outages))
        stopped = np.concatenate([np.count_nonzero(flows.stop, axis=1) for flows in batches])
        return np.abs(np.concatenate([flows.voltage for flows in batches])), stopped


def pypowsybl_analysis(case: Mapping, rows: list[int]) -> tuple[Callable[[], object], Callable[[], np.ndarray]]:
    """What runs it for limit violations alone, and what runs it for every magnitude: outage x bus."""
    import pypowsybl as pp

    tables = {key: np.array(case[key], float) for key in ("bus", "gen", "branch")}
    at_load_bus = np.isin(tables["gen"][:, GenColumn.GEN_BUS], case["bus"][case["bus"][:, BusColumn.BUS_TYPE] == 1, 0])
    tables["gen"][at_load_bus, GenColumn.VG] = 0.0  # or pypowsybl lets it regulate
    with tempfile.TemporaryDirectory() as folder:
        tables["bus"][:, BusColumn.BASE_KV] = 1.0  # so that kV are per unit
        savemat(
            path := Path(folder, "case.mat"), {"mpc": {"version": "2", "baseMVA": float(case["baseMVA"]), **tables}}
        )
        network = pp.network.load(path)
    ids, seen = [], Counter()
    for row in tables["branch"]:
        is_line = row[BranchColumn.TAP] in (0, 1) and not row[BranchColumn.SHIFT]
        name = f"{'LINE' if is_line else 'TWT'}-{row[BranchColumn.F_BUS]:.0f}-{row[BranchColumn.T_BUS]:.0f}"
        ids.append(name + (f"#{seen[name] - 1}" if seen[name] else ""))
        seen[name] += 1
    buses = [f"BUS-{number:.0f}" for number in tables["bus"][:, BusColumn.BUS_I]]
    slack = network.get_bus_breaker_view_buses().bus_id[buses[np.argmax(tables["bus"][:, BusColumn.BUS_TYPE] == 3)]]
    parameters = pp.loadflow.Parameters(
        voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
        distributed_slack=False,
        use_reactive_limits=True,
        read_slack_bus=False,
        provider_parameters=_OPEN_LOAD_FLOW | {"slackBusesIds": slack},
    )
    analysis = pp.security.create_analysis()
    analysis.add_single_element_contingencies([ids[row] for row in rows])

    def magnitudes() -> np.ndarray:
        analysis.add_monitored_elements(voltage_level_ids=list(network.get_voltage_levels().index))
        found = analysis.run_ac(network, parameters).bus_results.v_mag
        found = found.groupby(["contingency_id", "bus_id"]).first().unstack()
        return found.reindex(index=[ids[row] for row in rows], columns=buses).to_numpy()

    return lambda: analysis.run_ac(network, parameters), magnitudes


def lightsim_analysis(case: Mapping, rows: list[int]) -> Callable[[], np.ndarray]:
    """What runs it for every magnitude, without Q limits."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    grid, bus, branch = init_from_matpower(dict(case)), case["bus"], case["branch"]
    is_line = (branch[:, BranchColumn.TAP] == 0) & (branch[:, BranchColumn.SHIFT] == 0)
    place = np.argsort(np.argsort(~is_line, kind="stable"))[rows]  # it lists lines before transformers
    start = bus[:, BusColumn.VM] * np.exp(1j * np.radians(bus[:, BusColumn.VA]))

    def magnitudes() -> np.ndarray:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.add_multiple_n1(place.tolist())
        analysis.compute(np.resize(start, grid.total_bus()), 20, 1e-8)
        return np.abs(analysis.get_voltages())[np.argsort(np.argsort(place)), : len(bus)]

    return magnitudes


def _least_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def _timings(name: str, planned: Planned) -> list[tuple]:
    ours, stopped = planned.flows()

    def row(tool: str, work: Callable[[], object], theirs: np.ndarray, limits: str) -> tuple:
        is_solved = theirs.min(axis=1) > 0
        difference = np.abs(theirs - ours).max(axis=1)[is_solved & ~np.isnan(ours[:, 0])]
        agreement = "–" if theirs is ours else f"{(difference < 1e-5).sum():,}; at most {difference.max():.1e}"
        return name, tool, limits, f"{is_solved.sum():,} of {len(ours):,}", f"{_least_seconds(work):.3f}", agreement

    with threadpool_limits(1):
        rows = [row("varplan", lambda: screen(*planned.at), ours, f"yes: {stopped.mean():.0f} buses on average")]
        if find_spec("pypowsybl"):
            work, magnitudes = (pypowsybl_analysis(planned.case, planned.rows)[k] for k in range(2))
            rows.append(row(f"pypowsybl {version('pypowsybl')}", work, magnitudes(), "yes"))
        if find_spec("lightsim2grid"):
            magnitudes = lightsim_analysis(planned.case, planned.rows)
            rows.append(row(f"lightsim2grid {version('lightsim2grid')}", magnitudes, magnitudes(), "no"))
    return rows


def _priced_day(name: str, study_file: Path, yardstick: Path | None) -> tuple:
    study = varplan.read_study(study_file)
    with tempfile.TemporaryDirectory() as folder:
        text = study_file.read_text(encoding="utf-8")
        for file in (study.network.file, study.forecast.file):
            text = text.replace(f'"{Path(file).name}"', f"'{Path(file).resolve()}'")
        (priced := Path(folder, "study.toml")).write_text(text + PRICED, encoding="utf-8")
        trial = run_varplan(priced)
    unit = float(run_python(yardstick, study_file).last_line) if yardstick else None
    figures = money(trial.cost), money(trial.lower_bound), f"{trial.run.seconds:.0f}"
    return name, *figures, figure(unit and trial.run.seconds / unit, ".1f"), f"{trial.run.peak_mb:,.0f}", trial.note


def run(studies: Mapping[str, Path], yardstick: Path | None) -> str:
    timings = [row for name, file in studies.items() for row in _timings(name, Planned(varplan.read_study(file)))]
    largest = list(studies)[-1]
    return (
        f"Every branch outage that leaves the grid in one piece, in the hour of most load: the best of {REPEATS} runs "
        "on one thread.\n\n"
        + table(("Study", "Tool", "Q limits", "Solved", "Seconds", "Within 1e-5 p.u. of varplan"), timings)
        + f"\n\nThe whole day with `{'; '.join(PRICED.split(chr(10))[2:-1])}`.\n\n"
        + table(
            ("Study", "Cost", "Bound", "Seconds", "Yardsticks", "Peak MB", "Note"),
            [_priced_day(largest, studies[largest], yardstick)],
        )
    )
