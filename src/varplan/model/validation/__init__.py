"""Everything that can be wrong with a study whose parts are each well formed."""

from varplan.model.validation.study import content_faults, study_faults

__all__ = ["content_faults", "study_faults"]
