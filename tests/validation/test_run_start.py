"""Captures in mid-operation, of a simulated target. The model is true unless a test changes it."""

from dataclasses import replace

import numpy as np
import pytest
from recorder import recording, systems_of
from support.modelling import MS

from rtsdsl.observation import QualityIssue, cut_to_windows
from rtsdsl.validation.conditions._run_start import begins_in_mid_operation
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import validate

MODEL = """
task sense(priority = 1, period = 2ms) { execute uniform(100us, 260us); }
task ctrl(priority = 2, period = 10ms, offset = 1ms) { execute uniform(1200us, 1800us); }
task comms(priority = 3, period = 7ms) { execute uniform(500us, 1200us); }
task log(priority = 4, period = 23ms) { execute uniform(1300us, 2600us); }
"""
SYSTEM = systems_of(MODEL)["baseline"]


@pytest.fixture(scope="module")
def late():
    whole = recording(SYSTEM, 1, [2300 * MS] * 30)
    begins = np.random.default_rng(0).integers(100 * MS, 1710 * MS, 30)
    return replace(cut_to_windows(whole, np.arange(30), begins, begins + 500 * MS), quality={QualityIssue.JOBS_CUT: 16})


def verdict(recorded, *changes):
    return validate(systems_of(MODEL, *changes), {"baseline": recorded}, ValidationOptions(runs=600)).verdict


def test_the_recording_tells_where_it_begins(late):
    assert begins_in_mid_operation(late, SYSTEM)
    assert not begins_in_mid_operation(recording(SYSTEM, 1, [500 * MS] * 30), SYSTEM)


@pytest.mark.parametrize("changes", [(), ("settings.warmup = 100ms",)])
def test_a_true_model_is_valid(late, changes):
    assert verdict(late, *changes) == "valid"


def test_the_phase_between_two_tasks_stays_refutable(late):
    assert verdict(late, "ctrl.offset = 0") == "invalid"


def test_from_boot_an_offset_stays_refutable_even_if_the_steady_state_is_alike():
    assert verdict(recording(SYSTEM, 1, [100 * MS] * 30), "log.offset = 3ms") == "invalid"


def test_a_model_that_does_not_know_the_phases_is_judged_at_the_recorded_ones(late):
    drawn = [f"{task.name}.offset = uniform(0, {task.period}ns)" for task in SYSTEM.tasks]
    assert verdict(late, *drawn) == "valid"
    assert verdict(late, *drawn, "comms.priority = 5") == "invalid"
