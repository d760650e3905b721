"""The figures of docs/comparison.md: each claim of Xu et al. (2025), tested on the bundled studies."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import varplan
from bench.markdown import figure, money, table
from varplan.methods.socp.claim import claim_at
from varplan.methods.socp.completion import branch_matrix
from varplan.model.build import build_problem
from varplan.model.comparison import Comparison, Outcome

CASE33_TIE_LINES = range(33, 38)
SEEDS = range(3)


def run(study_files: Mapping[str, Path]) -> str:
    studies = {name: varplan.read_study(file) for name, file in study_files.items()}
    variants = dict(studies)
    if "case33" in studies:
        opened = [varplan.Outage(branch=row) for row in CASE33_TIE_LINES]
        variants["case33, radial"] = replace(studies["case33"], outages=opened)
    comparisons = {}
    for name, study in variants.items():
        print(f"{name}: compare", file=sys.stderr)
        comparisons[name] = varplan.compare(study)
    parts = {
        "Rank gap": _rank_gaps(variants, comparisons),
        "The SOCP's cost and its replay": _claims(comparisons),
        "Steps moved": _steps(comparisons),
        "Saving over no devices": _savings(comparisons),
        "Small resistance": _small_resistance(studies, comparisons),
        "Number of samples": _samples(studies),
    }
    return "\n\n".join(f"### {title}\n\n{text}" for title, text in parts.items())


def _zero_filled_rank_gap(study: varplan.Study, socp: Outcome) -> float | None:
    """Eq. 73 of the SOCP's W with zeros where it has no entry."""
    problem = build_problem(study)
    paths = [socp.positions[device.name] - device.min_position for device in problem.devices if socp.positions]
    if not paths or (claim := claim_at(problem, np.array(paths).T)) is None:
        return None
    gaps = []
    for period, (state, entries) in enumerate(zip(claim.schedule.states, claim.entries, strict=True)):
        w = branch_matrix(problem.grid(period), entries).toarray() + np.diag(np.abs(state.voltage) ** 2)
        gaps.append(1 - np.linalg.eigvalsh(w)[-1] / w.trace().real)
    return max(gaps)


def _rank_gaps(studies: Mapping[str, varplan.Study], comparisons: Mapping[str, Comparison]) -> str:
    rows = []
    for name, comparison in comparisons.items():
        gaps = (figure(comparison.methods[method].rank_gap, ".1e") for method in ("iogrm", "socp"))
        rows.append((name, *gaps, figure(_zero_filled_rank_gap(studies[name], comparison.methods["socp"]), ".3f")))
    return table(("study", "`iogrm`", "`socp`", "`socp`, filled with zeros"), rows)


def _claims(comparisons: Mapping[str, Comparison]) -> str:
    rows = []
    for name, comparison in comparisons.items():
        iogrm, socp = comparison.methods["iogrm"], comparison.methods["socp"]
        replayed = ("–", "–")
        if socp.replay:
            broken = {period for finding in socp.replay.findings for period in finding.periods}
            replayed = money(socp.replay.cost), len(broken)
        mismatches = (figure(outcome.mismatch_pu, ".1e") for outcome in (iogrm, socp))
        rows.append((name, money(iogrm.cost), money(socp.cost), *mismatches, *replayed))
    costs, mismatches = ("`iogrm` cost", "`socp` claim"), ("`iogrm` mismatch", "`socp` mismatch")
    listing = table(("study", *costs, *mismatches, "replayed cost", "periods that break a limit"), rows)
    notes = []
    for name, comparison in comparisons.items():
        socp = comparison.methods["socp"]
        worst = [
            f"Replayed, {finding.message.rstrip('.')}." for finding in (socp.replay.findings[:1] if socp.replay else ())
        ]
        notes.append(" ".join([f"- {name}:", socp.note, *worst]))
    return "\n".join([listing, "", *notes])


def _steps(comparisons: Mapping[str, Comparison]) -> str:
    rows = []
    for name, comparison in comparisons.items():
        initial, cells = comparison.best.initial_positions, []
        for outcome in (comparison.methods["iogrm"], comparison.methods["socp"]):
            steps = (
                (device, np.abs(np.diff(path, prepend=path[0] if initial[device] is None else initial[device])).sum())
                for device, path in outcome.positions.items()
            )
            cells.append(", ".join(f"{device} {count}" for device, count in steps))
        rows.append((name, *cells))
    return table(("study", "`iogrm`", "`socp`"), rows)


def _savings(comparisons: Mapping[str, Comparison]) -> str:
    rows = []
    for name, comparison in comparisons.items():
        baseline, bound = comparison.methods["no_devices"], comparison.methods["iogrm"].lower_bound
        savings = (figure(comparison.saving(method), ".2%") for method in ("iogrm", "auto"))
        most = None if bound is None or not baseline.cost else 1 - bound / baseline.cost
        rows.append((name, money(baseline.cost) if baseline.verified else baseline.note, *savings, figure(most, ".2%")))
    return table(("study", "`no_devices` cost", "`iogrm` saves", "`auto` saves", "no schedule saves more than"), rows)


def _small_resistance(studies: Mapping[str, varplan.Study], comparisons: Mapping[str, Comparison]) -> str:
    rows = []
    for name, study in studies.items():
        print(f"{name}: small resistance", file=sys.stderr)
        plain, altered = comparisons[name].methods["iogrm"], varplan.solve(study, method="iogrm", small_resistance=True)
        cost = altered.cost.total if altered.cost else None
        change = figure(cost / plain.cost - 1 if cost and plain.cost else None, "+.1e")
        lossless = sum(branch.pi.r_pu == 0 for branch in study.network.branches)
        gaps = (figure(answer.rank_gap, ".1e") for answer in (plain, altered))
        rows.append((name, lossless, money(plain.cost), money(cost), change, *gaps))
    headings = "branches without resistance", "cost without", "cost with", "change", "rank gap without", "rank gap with"
    return table(("study", *headings), rows)


def _samples(studies: Mapping[str, varplan.Study]) -> str:
    rows = []
    for name, study in studies.items():
        print(f"{name}: samples", file=sys.stderr)
        buses, cells = len(study.network.buses), []
        for samples in (1, buses, 10 * buses, 100 * buses):
            results = [varplan.solve(study, method="iogrm", samples=samples, seed=seed) for seed in SEEDS]
            costs = [result.cost.total for result in results if result.cost]
            failed = f" ({len(results) - len(costs)} without a schedule)" * (len(costs) < len(results))
            cells.append(money(float(np.mean(costs)) if costs else None) + failed)
        rows.append((name, *cells))
    listing = table(("study", "L = 1", "L = n", "L = 10n", "L = 100n"), rows)
    return f"Mean cost over seeds {SEEDS[0]} to {SEEDS[-1]}.\n\n{listing}"
