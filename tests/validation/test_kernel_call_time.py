"""What the time of a kernel's calls may excuse, on Linux traces that a loop in this file writes. Times are in us."""

import random

import pytest
from support.daemon_rig import put
from traces.encoders.linux import TRACEFS, lines
from traces.stories import story

MODEL = """settings(tolerance = 100us);
task a(priority = 1, period = {period}us) {{ execute {work}us; }}
task b(priority = 2, period = 20ms) {{ execute uniform({least}us, {most}us); }}"""


def write_runs(folder, period, work, least, most, calls):
    """`a` preempts `b`, and each job takes `calls` longer than in the model."""
    draws = random.Random(0)
    for run in range(25):
        log, left = [], 0
        for now in range(0, 400_000, period):
            log += [f"{now} wake a", f"{now} {'b' if left else '-'}>a"]
            if now % 20_000 == 0:
                log.append(f"{now} wake b")
                left = draws.randint(least, most) + calls
            done = now + work + calls
            log.append(f"{done} a>{'b' if left else '-'} sleep")
            if 0 < left <= now + period - done:
                log.append(f"{done + left} b>- sleep")
            left = max(left - (now + period - done), 0)
        put(folder / f"traces/{run}.txt", lines(story(";".join(log)), TRACEFS))


@pytest.mark.parametrize(
    ("period", "work", "least", "most", "calls", "verdict"),
    [
        # In the model `b` just ends before `a` comes again. On the target it now and then does not.
        (4000, 1000, 2500, 3000, 15, "valid"),
        # 90 us more in every 500 is a fifth of the CPU.
        (500, 100, 5000, 6000, 90, "invalid"),
    ],
)
def test_calls_excuse_a_near_tie_and_not_a_load(rtsdsl_command, tmp_path, period, work, least, most, calls, verdict):
    write_runs(tmp_path, period, work, least, most, calls)
    put(tmp_path / "m.rts", MODEL.format(period=period, work=work, least=least, most=most))
    result = rtsdsl_command("validate", "m.rts", "--runs", 100, "--json").json["scenarios"]["baseline"]
    assert result["verdict"] == verdict
    assert verdict == "invalid" or any(
        "only with the time of the kernel's calls" in each for each in result["warnings"]
    )
