"""Everything that can be wrong with a study whose parts are each well formed."""

from varplan.model.errors import Fault
from varplan.model.study import Study


def study_faults(study: Study) -> list[Fault]:
    if study.loss_price is None and "loss_price" not in study.forecast.columns:
        return [Fault(study.file, "", "loss_price", "missing, and the forecast has no such column")]
    return []
