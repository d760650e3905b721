"""One baseline on one study, in a process of its own. The last line of output is its answer, in JSON."""

import argparse
import json

from bench.ac_model import Unsupported
from varplan.ac.verify import check_period, verify
from varplan.formats.study import read_study
from varplan.model.build import build_problem
from varplan.model.problem import Problem, Schedule


def _judged(problem: Problem, schedule: Schedule) -> dict:
    if verified := verify(problem, schedule):
        return {"cost": verified.cost.total}
    periods = enumerate(zip(schedule.positions, schedule.states, strict=True))
    failed = sum(not check_period(problem, t, positions, state).passed for t, (positions, state) in periods)
    return {"note": f"infeasible in {failed} of {problem.period_count} periods"}


def _answer(method: str, problem: Problem, time_limit_s: float) -> dict:
    if method == "bonmin":
        from bench.bonmin import DayProgram

        schedule = DayProgram(problem, time_limit_s).solve()
        return {"note": "no schedule"} if schedule is None else _judged(problem, schedule)
    from bench.hourly import HourlyOpf

    if method == "relaxed":
        return {"seconds": HourlyOpf(problem).relaxed_seconds()}
    schedule = HourlyOpf(problem).solve()
    return {"note": "no schedule"} if schedule is None else _judged(problem, schedule)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=("bonmin", "hourly", "relaxed"))
    parser.add_argument("study")
    parser.add_argument("--time-limit", type=float, default=3600.0, help="Bonmin's, in seconds")
    options = parser.parse_args()
    try:
        answer = _answer(options.method, build_problem(read_study(options.study)), options.time_limit)
    except Unsupported as reason:
        answer = {"note": str(reason)}
    print(f"\n{json.dumps(answer)}")


if __name__ == "__main__":
    main()
