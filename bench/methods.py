"""The sections on the solvers: side by side, with time to spare for the proof, and over more periods."""

import json
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

from bench.markdown import figure, money, table
from bench.measure import Run, Trial, failure, run_python, run_varplan
from bench.studies import with_finer_periods
from varplan.model.result import relative_gap

METHODS = ("auto", "iogrm", "bonmin", "hourly")
PHASES = {
    "at rest": ("starting", "devices at rest"),
    "continuous": ("continuous positions",),
    "search": ("search",),
    "bound": (),
}
SAME_COST = 1e-4
PROOF_OPTIONS = ("--gap", 0.1, "--time-limit")
FINER = 10
SHORT_S = 3
_GRACE_S = 20  # past a time limit, for starting up and for the solve under way
_INCUMBENT = re.compile(r"Integer solution of (\S+) found")


def side_by_side(studies: Mapping[str, Path], methods: Sequence[str], limit_s: float, yardstick: Path | None) -> str:
    headings = ("study", "method", "cost", "above auto", "gap", "seconds", "yardsticks", "peak MB", "note")
    rows, units = [], []
    for name, study in studies.items():
        unit_s = _yardstick_seconds(study, yardstick)
        units.append(f"{name} {figure(unit_s, '.2f')} s")
        trials = {method: _steady(partial(_trial, name, method, study, limit_s)) for method in methods}
        rows += [(name, *row) for row in _rows(trials, unit_s)]
    source = f"as `{yardstick.name}` times it" if yardstick else "timed as the first pass of `hourly`"
    return (
        f"{table(headings, rows)}\n\n"
        "Every cost is verified, and every gap is to the method's own certified bound. Seconds are those of the whole "
        f"command (under {SHORT_S} s, the median of three runs), and memory is summed over its processes. "
        f"`iogrm` and `bonmin` have {limit_s:g} s. `bonmin` solves "
        "the whole day as one MINLP; `hourly` solves each period with continuous positions, rounds them to the "
        "nearest paths within the switching rules, and solves again. Both use one core.\n\n"
        f"A yardstick is one cold Ipopt solve a period with continuous positions, {source}: {', '.join(units)}."
    )


def national(studies: Mapping[str, Path], methods: Sequence[str], yardstick: Path | None) -> str:
    """The default run beside `hourly`, with the time of each phase."""
    rows, phases = [], []
    for name, study in studies.items():
        unit_s = _yardstick_seconds(study, yardstick)
        trials = {m: _steady(partial(_trial, name, m, study, float("inf"))) for m in ("auto", "hourly") if m in methods}
        rows += [(name, figure(unit_s, ".2f"), *row) for row in _rows(trials, unit_s)]
        if "auto" in trials and unit_s:
            phases.append((name, *_phases(trials["auto"], unit_s)))
    headings = (
        "study",
        "yardstick, s",
        "method",
        "cost",
        "above auto",
        "gap",
        "seconds",
        "yardsticks",
        "peak MB",
        "note",
    )
    firsts = "first schedule, yardsticks", "first bound, yardsticks"
    return f"{table(headings, rows)}\n\nSeconds by phase:\n\n{table(('study', *PHASES, 'files', *firsts), phases)}"


def _phases(trial: Trial, unit_s: float) -> Iterator[str]:
    seconds = dict.fromkeys(PHASES, 0.0)
    for step, following in pairwise(trial.history):
        phase = next((name for name, stages in PHASES.items() if step["stage"] in stages), "bound")
        seconds[phase] += following["seconds"] - step["seconds"]
    outside_s = trial.run.seconds - sum(seconds.values())
    yield from (f"{value:,.1f}" for value in (*seconds.values(), outside_s))
    for key in ("cost", "lower_bound"):  # as if all time outside the solve came before it
        first_s = next((step["seconds"] for step in trial.history if step[key] is not None), None)
        yield figure(first_s and (first_s + outside_s) / unit_s, ".1f")


def _steady(attempt: Callable[[], Trial]) -> Trial:
    """The run of median time among three, where they are short."""
    first = attempt()
    if first.run.seconds >= SHORT_S:
        return first
    return sorted((first, attempt(), attempt()), key=lambda trial: trial.run.seconds)[1]


def _trial(name: str, method: str, study: Path, limit_s: float) -> Trial:
    print(f"{name}: {method}", file=sys.stderr)
    if method == "auto":
        return run_varplan(study)
    if method == "iogrm":
        return run_varplan(study, "--method", method, "--time-limit", limit_s, kill_after_s=limit_s + _GRACE_S)
    kill_after_s = limit_s + _GRACE_S if method == "bonmin" else float("inf")
    run = run_python("-m", "bench.baselines", method, study, "--time-limit", limit_s, kill_after_s=kill_after_s)
    return Trial(run, **_answer(run))


def _answer(run: Run) -> dict:
    answers = [line for _, line in run.lines if line.startswith('{"')]
    return json.loads(answers[-1]) if answers else {"note": failure(run)}


def _yardstick_seconds(study: Path, script: Path | None) -> float | None:
    if script is None:
        return _answer(run_python("-m", "bench.baselines", "relaxed", study)).get("seconds")
    run = run_python(script, study)
    try:
        return float(run.last_line)
    except ValueError:
        print(f"{script.name} {failure(run)}", file=sys.stderr)
        return None


def _rows(trials: Mapping[str, Trial], unit_s: float | None) -> Iterator[tuple[str, ...]]:
    auto = trials.get("auto")
    for method, trial in trials.items():
        notes, above = [trial.note], None
        if auto and auto.cost and trial is not auto:
            above = None if trial.cost is None else (trial.cost - auto.cost) / abs(auto.cost)
            if method == "bonmin":
                notes.append(_race(trial.run, auto))
        yield (
            method,
            money(trial.cost),
            figure(above, "+z.3%"),
            *_figures(trial),
            figure(trial.run.seconds / unit_s if unit_s else None, ",.1f"),
            f"{trial.run.peak_mb:,.0f}",
            "; ".join(filter(None, notes)),
        )


def _figures(trial: Trial) -> tuple[str, str]:
    return figure(relative_gap(trial.cost, trial.lower_bound), ".3%"), f"{trial.run.seconds:,.2f}"


def first_reached_s(run: Run, cost: float) -> float | None:
    """When Bonmin's log first showed a schedule within SAME_COST of `cost`, from the start of its process."""
    incumbents = ((seconds, float(found[1])) for seconds, line in run.lines if (found := _INCUMBENT.search(line)))
    return next((seconds for seconds, value in incumbents if value <= cost + SAME_COST * abs(cost)), None)


def _race(bonmin: Run, auto: Trial) -> str:
    reached_s = first_reached_s(bonmin, auto.cost)
    seconds = bonmin.seconds if reached_s is None else reached_s
    verdict = "not within" if reached_s is None else "within"
    return (
        f"{verdict} {SAME_COST:.2%} of auto after {seconds:.1f} s, {seconds / auto.run.seconds:.1f} times auto's time"
    )


def proof(studies: Mapping[str, Path], limit_s: float) -> str:
    rows = []
    for name, study in studies.items():
        print(f"{name}: proof", file=sys.stderr)
        trial = run_varplan(study, *PROOF_OPTIONS, limit_s)
        cost = trial.note or money(trial.cost)
        rows.append((name, cost, money(trial.lower_bound), *_figures(trial), f"{trial.run.peak_mb:,.0f}"))
    command = f"varplan solve STUDY {' '.join(map(str, PROOF_OPTIONS))} {limit_s:g}"
    return f"`{command}`\n\n{table(('study', 'cost', 'lower bound', 'gap', 'seconds', 'peak MB'), rows)}"


def scaling(studies: Mapping[str, Path]) -> str:
    rows = []
    for name, study in studies.items():
        print(f"{name}: scaling", file=sys.stderr)
        with tempfile.TemporaryDirectory() as scratch:
            day, finer = run_varplan(study), run_varplan(with_finer_periods(study, FINER, Path(scratch, name)))
        for periods, trial in (("as given", day), (f"{FINER} times", finer)):
            time_ratio, memory_ratio = trial.run.seconds / day.run.seconds, trial.run.peak_mb / day.run.peak_mb
            growth = f"{time_ratio:.1f}", f"{trial.run.peak_mb:,.0f}", f"{memory_ratio:.1f}"
            rows.append((name, periods, trial.note or money(trial.cost), *_figures(trial), *growth))
    headings = ("study", "periods", "cost", "gap", "seconds", "time ratio", "peak MB", "memory ratio")
    return f"`varplan solve STUDY`, then with each period cut into {FINER}.\n\n{table(headings, rows)}"
