from collections import Counter

import pytest
from support.generated import Generated
from support.modelling import US, log_of

DURATION = 400


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_the_kernel_and_a_naive_simulator_agree_event_for_event(first_seed):
    seen = Counter()
    for seed in range(first_seed, first_seed + 100):
        model = Generated(seed)
        expected = model.reference_log(DURATION)
        assert log_of(model.text, DURATION, US) == expected, f"seed {seed}:\n{model.text}"
        seen.update(line.split()[1] for line in expected)
    rare = ("preempt", "block", "wake", "timeout", "send", "recv", "take", "give", "priority")
    assert min(seen[event] for event in rare) > 200


def test_they_agree_where_the_kernel_leaves_out_what_a_plain_system_cannot_need():
    for seed in range(400, 450):
        model = Generated(seed, is_plain=True)
        assert log_of(model.text, DURATION, US) == model.reference_log(DURATION), f"seed {seed}:\n{model.text}"


def test_they_agree_where_the_kernel_leaves_out_the_rules_for_equals():
    for seed in range(500, 550):
        model = Generated(seed).without_equals()
        assert log_of(model.text, DURATION, US) == model.reference_log(DURATION), f"seed {seed}:\n{model.text}"
