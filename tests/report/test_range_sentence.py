"""The sentence that sums up a reactive range."""

import numpy as np
import pytest

from varplan.report.reactive_range import _sentence


@pytest.mark.parametrize(("gap_mvar", "shown"), [(3.18e-7, "0.0001"), (0.0, "0.0001"), (0.25, "0.25")])
def test_noise_is_rounded_up_to_a_readable_gap(gap_mvar, shown):
    assert f"more than {shown} Mvar beyond" in _sentence(np.array([[-2 - gap_mvar], [-2], [3], [3]]))
