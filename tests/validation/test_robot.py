"""The papers' robot controller, with fewer runs than benchmarks/papers.py takes."""

import numpy as np
import pytest
from support.paths import EXAMPLES

import rtsdsl

PATH = EXAMPLES / "robot" / "robot.rts"


def test_ctrls_response_has_several_modes_and_rare_extreme_outliers():
    response = rtsdsl.simulate(rtsdsl.load_model(PATH), runs=500).jobs("CTRL")["response"] / 1000
    q1, q3 = np.percentile(response, [25, 75])
    assert 0 < (response > q3 + 3 * (q3 - q1)).mean() < 0.01
    usual, valley, coarse = np.histogram(response, [1750, 2250, 2750, 3250, 3750])[0][[0, 2, 3]]
    assert usual > valley < coarse


@pytest.mark.parametrize("case", ["case_1", "case_2_2", "case_4_1", "case_4_2", "case_5", "case_6"])
def test_ttval_finds_the_changes_that_the_paper_finds(rtsdsl_command, case):
    assert rtsdsl_command("diff", PATH, f"{PATH}:{case}", "--method", "ttval", "--runs", 500).code == 1


def test_the_full_method_finds_a_longer_period_through_the_interarrival_time(rtsdsl_command):
    comparisons = rtsdsl_command("diff", PATH, f"{PATH}:case_3", "--runs", 50, "--json").json["comparisons"]
    assert ("PLAN", "interarrival") in {(each["subject"], each["metric"]) for each in comparisons if each["differs"]}
