"""Says what a coarse clock on one side means for the verdict."""

from __future__ import annotations

from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.validation.measures._pairing import Pairing

# With no response of this many steps, round times and a coarse clock look alike.
_FEWEST_STEPS = 5


def remark_on_clock(pairing: Pairing, is_stated: bool) -> None:
    if not pairing.is_rounded:
        return
    step, remarks, tolerance = format_time(pairing.step), pairing.remarks, pairing.options.tolerance
    typical = {
        name: sample.median
        for (name, metric), sample in pairing.target.samples.items()
        if metric in ("response", "execution", "latency", "age")
    }
    short = [name for name, time in typical.items() if time < _FEWEST_STEPS * pairing.step]
    is_allowed = tolerance is not None and not tolerance.relative and tolerance.amount >= pairing.step
    if short and len(short) == len(typical) and not is_stated and not is_allowed:
        remarks.doubts.append(
            f"All recorded times are multiples of {step}, which is too coarse to tell a clock from round times. "
            f"If it is the clock, write `# resolution: {step}` in the traces; if not, `# resolution: 1ns`."
        )
    elif short:
        tasks = counted(len(short), "task" if pairing.target.jobs else "chain")
        remarks.warnings.append(
            f"The clock's step of {step} is coarse for {tasks}, such as '{short[0]}': "
            "a difference up to one step is not seen."
        )
    else:
        remarks.notes.append(f"The traces' clock has a step of {step}; the other side is rounded to it.")
