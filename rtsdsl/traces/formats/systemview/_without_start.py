"""Infers what the start of a recording would have stated, for a capture that lacks it."""

from __future__ import annotations

import itertools
import statistics
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass

from rtsdsl.traces.decoding._byte_window import DamageError
from rtsdsl.traces.formats.systemview import _packets as packets
from rtsdsl.traces.formats.systemview._boundaries import likely_packets
from rtsdsl.traces.formats.systemview._packets import PacketParts, read_numbers
from rtsdsl.traces.options import PROJECT_FILE
from rtsdsl.traces.text._decoding import decode_text

_SAMPLE = 50_000
_SYSTICK = 15  # on any Cortex-M
# What SEGGER's ports to FreeRTOS write: two causes of waiting, the call for a tick, and the older ports' delays
# with their numbers of parameters.
_DELAYED, _SUSPENDED, _TICK_CALL, _DELAYS = 4, 27, 219, {35: 1, 36: 0}
# For the calls that often have a null pointer: which parameter that is.
_NULLS = {92: 1, 161: 1, 195: 0, 201: 0, 202: 0}


@dataclass(frozen=True)
class InferredStart:
    """The settings of a capture without a start. `tick_length` is the steady interval of its commonest interrupt."""

    description: str
    base: int
    shift: int
    tick_length: int | None

    def remedy(self) -> str:
        """Says how to give the rate of the clock."""
        remedy = f"state it in {PROJECT_FILE}, beside the model or above the traces, as in: [traces] clock_rate = "
        if self.tick_length is None:
            return remedy + "16000000"
        return remedy + (
            f"{1000 * self.tick_length} (right only if the interrupt that comes every {self.tick_length:,} steps "
            "is a tick of 1 kHz)"
        )


def infer_start(data: bytes, at: int) -> InferredStart:
    """Looks at the packets from a boundary on. What a later start among them states is preferred to any inference."""
    sample = [(packet, delta) for packet, delta, _ in itertools.islice(likely_packets(data, at, len(data)), _SAMPLE)]
    found = [packet for packet, _ in sample]
    description = ",".join(dict.fromkeys(decode_text(text) for id, _, text in found if id == packets.DESCRIPTION))
    if not description and _is_freertos(found):
        description = f"O=FreeRTOS,I#{_SYSTICK}=SysTick"
    return InferredStart(description, *_base_and_shift(found), _tick_length(sample))


def _is_freertos(found: list[PacketParts]) -> bool:
    for (id, _, given), (next_id, numbers, payload) in itertools.pairwise(found):
        is_delay = _DELAYS.get(id) == sum(byte < 128 for byte in given)
        if next_id == packets.NOT_READY and (numbers[1] == _SUSPENDED or (is_delay and numbers[1] == _DELAYED)):
            return True
        if id == packets.ISR_ENTER and next_id == _TICK_CALL and not payload:
            return True
    return False


def _base_and_shift(found: list[PacketParts]) -> tuple[int, int]:
    """A null pointer is written as its distance from the base, modulo 32 bits, and shifted. So it shows both."""
    nulls: Counter[int] = Counter()
    for id, _, payload in found:
        with suppress(IndexError, DamageError):
            if id == packets.INIT:
                (_, _, base, shift), _ = read_numbers(payload, 4)
                return base, min(shift, 31)
            if id in _NULLS and 2**29 <= (number := read_numbers(payload, _NULLS[id] + 1)[0][-1]) < 2**32:
                nulls[number] += number % 2**14 == 0
    if not +nulls:
        return 0, 0
    null = nulls.most_common(1)[0][0]
    shift = 32 - null.bit_length()
    return 2**32 - (null << shift), shift


def _tick_length(sample: list[tuple[PacketParts, int]]) -> int | None:
    entries: defaultdict[int, list[int]] = defaultdict(list)
    for ((id, numbers, _), _), time in zip(sample, itertools.accumulate(delta for _, delta in sample), strict=True):
        if id == packets.ISR_ENTER:
            entries[numbers[0]].append(time)
    times: list[int] = max(entries.values(), key=len, default=[])
    steps = [later - earlier for earlier, later in itertools.pairwise(times)]
    usual = statistics.median_low(steps) if len(steps) >= 3 else 0
    return usual if usual and 2 * sum(100 * abs(step - usual) <= usual for step in steps) > len(steps) else None
