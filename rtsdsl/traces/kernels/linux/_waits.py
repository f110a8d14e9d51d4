"""Works out why a Linux thread waits: from its state, a lent priority or a futex operation."""

from __future__ import annotations

import re

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.observation.records import WaitReason

# The id of all the kernel's own locks.
KERNEL_LOCK = 1
# A task that lends its priority blocks at once, unless it gets the lock while it spins.
BLOCKS_WITHIN = 100_000
# The operations WAIT, WAIT_BITSET and WAIT_REQUEUE_PI; LOCK_PI and LOCK_PI2.
FUTEX_WAITS, FUTEX_LOCKS = (0, 9, 11), (6, 13)

_STATES = {
    "R": WaitReason.READY,
    "S": WaitReason.FOR_TIME,
    "I": WaitReason.FOR_TIME,
    "D": WaitReason.FOR_DEVICE,
    **dict.fromkeys("XZx", WaitReason.FOR_EVER),
}
_UNSHIFTED, _PREEMPTED = str.maketrans("SDTtXZPI", "RSDTtXZP"), "256"
# Before Linux 4.14, the state I is written as uninterruptible and no load.
_IDLE_WORKER, _IDLE_LETTERS = 1026, "D|N"


def _reason_of(state: str) -> WaitReason | None:
    """Returns why a task left, from its state as letters or as the kernel's bits, or None if it is neither."""
    if state == _IDLE_LETTERS:
        return WaitReason.FOR_TIME
    if not state.isascii() or not state.isdecimal():
        return _STATES.get(state[0], WaitReason.FOR_EVENT) if re.fullmatch(r"[A-Za-z](\|[A-Za-z])*\+?", state) else None
    return WaitReason(reason_of_bits(int(state)))


@helper
def reason_of_bits(bits: int) -> int:
    """Returns the `WaitReason` for the kernel's bits of a state, or NONE."""
    if bits < 0:
        return NONE
    # A preempted task has one high bit, which differs between kernels.
    if not bits & 255:
        return WaitReason.READY.value
    if bits & (16 | 32 | 64):
        return WaitReason.FOR_EVER.value
    if bits & 2 and bits != _IDLE_WORKER:
        return WaitReason.FOR_DEVICE.value
    return WaitReason.FOR_EVENT.value if bits & (4 | 8) else WaitReason.FOR_TIME.value


def reason_value(state: str, is_shifted: bool = False) -> int:
    """Returns the value for the record of a switch: the reason, or NONE.

    A kernel whose states are shifted writes the next letter, or the next bit, in the place of each.
    """
    if is_shifted and state != _PREEMPTED:
        state = str(int(state) // 2) if state.isascii() and state.isdecimal() else state.translate(_UNSHIFTED)
    reason = _reason_of(state)
    return NONE if reason is None else reason
