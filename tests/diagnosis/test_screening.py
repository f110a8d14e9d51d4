import pytest
from recorder import recording, systems_of

from rtsdsl import SimulationError
from rtsdsl.base.progress import SILENT
from rtsdsl.diagnosis._screening import MisfitEstimator
from rtsdsl.validation.options import ValidationOptions

MODEL = "task a(period = 10ms) { execute 1ms; }"


def test_an_edit_that_cannot_be_simulated_uses_up_no_work():
    true, flooded = (systems_of(MODEL, f"a.period = {period}")["baseline"] for period in ("10ms", "1ns"))
    estimator = MisfitEstimator(recording(true, 1, [100_000_000] * 3), ValidationOptions(workers=1), SILENT)
    with pytest.raises(SimulationError):
        estimator.misfit(flooded)
    assert estimator.work == 0
    assert estimator.misfit(true).total_excess == 0
    assert estimator.work > 0
