"""Seeded samples of forecast error."""

from dataclasses import replace

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.check import Errors
from varplan.model.commitment import planned_sources, source_index
from varplan.model.injections import build_sources
from varplan.model.problem import Problem
from varplan.model.study import Generator, Study

SHARED_VARIANCE = 0.5  # the part of an error that all loads, or all DGs, have in common
MEMORY_HOURS = 6.0  # an error's correlation falls to 1/e over this time


class Sampler:
    """Sample k depends on the seed and on k alone."""

    def __init__(self, study: Study, problem: Problem, errors: Errors) -> None:
        self._study, self._problem, self._errors = study, problem, errors
        own = planned_sources(study)
        index = source_index(study.network, own)
        specs = {index[key]: spec for spec in study.generators for key in spec.element if key in index}
        specs |= dict(enumerate((spec for spec in study.generators if not spec.element), len(own)))
        self._specs = specs
        self._dgs: list[int] = []
        installed_mw = []
        for k, kind in enumerate(problem.sources.kinds):
            spec, forecast_mw = specs.get(k), problem.sources.p_max[:, k] * problem.base_mva
            if (kind == "static" or (spec and spec.profile)) and np.isfinite(forecast_mw).all():
                saved_mw = own[k].p_max_mw if k < len(own) else None
                given_mw = (spec.p_max_mw if spec else None) or saved_mw or np.inf
                rated_mw = min(given_mw, problem.sources.s_max[k] * problem.base_mva)
                self._dgs.append(k)
                installed_mw.append(np.maximum(rated_mw, forecast_mw))
        self._installed_mw = np.transpose(installed_mw)

    def sample(self, number: int) -> Problem:
        problem, errors = self._problem, self._errors
        load_stream, dg_stream = np.random.default_rng([errors.seed, number]).spawn(2)
        factors = _factors(load_stream, problem.hours, problem.demand.shape[1], errors.load_percent)
        parts = None if problem.demand_parts is None else problem.demand_parts * factors
        problem = replace(problem, demand=problem.demand * factors, demand_parts=parts)
        if not (self._dgs and errors.dg_percent):
            return problem
        factors = _factors(dg_stream, problem.hours, len(self._dgs), errors.dg_percent)
        output_mw = np.minimum(problem.sources.p_max[:, self._dgs] * problem.base_mva * factors, self._installed_mw)
        return replace(problem, sources=build_sources(self._with_output(output_mw))[0])

    def _with_output(self, output_mw: Floats) -> Study:
        """Each DG gets a profile of its own, so that its Q limits follow from its P as they do in a plan."""
        study, specs = self._study, dict(self._specs)
        columns = dict(study.forecast.columns)
        for k, values in zip(self._dgs, output_mw.T, strict=True):
            columns[f"sample {k}"] = values
            specs[k] = specs.get(k, Generator()).model_copy(update={"p_max_mw": 1.0, "profile": f"sample {k}"})
        for k, source in enumerate(planned_sources(study)):
            if k in specs:
                specs[k] = specs[k].model_copy(update={"element": (source.id,)})
        generators = tuple(specs[k] for k in sorted(specs))
        return replace(study, generators=generators, forecast=replace(study.forecast, columns=columns))


def _factors(stream: np.random.Generator, hours: Floats, count: int, percent: float) -> Floats:
    """Period x element: normal around 1, partly shared, fading over time, never negative."""
    noise = stream.standard_normal((len(hours), count + 1))
    for t, kept in enumerate(np.exp(-hours[:-1] / MEMORY_HOURS), 1):
        noise[t] = kept * noise[t - 1] + np.sqrt(1 - kept**2) * noise[t]
    mixed = np.sqrt(SHARED_VARIANCE) * noise[:, :1] + np.sqrt(1 - SHARED_VARIANCE) * noise[:, 1:]
    return np.maximum(1 + mixed * percent / 100, 0.0)
