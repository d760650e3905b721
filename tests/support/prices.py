"""The examples with prices, cut to a few hours."""

from dataclasses import replace
from functools import cache

import varplan


def hours_of(name, first=17, stop=20, **changes):
    study = varplan.example(name)
    return replace(study, **{"forecast": study.forecast.part(first, stop), **changes})


@cache
def planned(name):
    study = hours_of(name)
    return study, varplan.solve(study, jobs=1)


def with_columns(study, **columns):
    return replace(study, forecast=replace(study.forecast, columns={**study.forecast.columns, **columns}))
