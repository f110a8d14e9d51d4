"""Gives each interrupt in Espressif's port its exit, and makes one interrupt of the tick and its timer.

ESP-IDF records no exit of any handler once one has asked for a switch. Where the system timer gives the tick, the
tick's entry lies inside that of the timer.
"""

from __future__ import annotations

import re

from rtsdsl.base.jit import helper
from rtsdsl.observation import NONE
from rtsdsl.traces.decoding._open_interrupts import DEEPEST
from rtsdsl.traces.formats.systemview._ports import Core, enter_interrupt, exit_interrupt
from rtsdsl.traces.formats.systemview.hooks._state import MOST_ALIKE, Hooks, InterruptSet, take_tick

_TICK_TIMER = re.compile(r"SYSTIMER_TARGET[01](_EDGE)?")
# A task yields by raising this interrupt on its own core.
_YIELD = re.compile(r"FROM_CPU_INTR[01]")


def classify_interrupts(port: Hooks, names: dict[int, str]) -> None:
    for alike, pattern in ((port.tick_timers, _TICK_TIMER), (port.yields, _YIELD)):
        numbers = [number for number, name in names.items() if pattern.fullmatch(name)][:MOST_ALIKE]
        alike.count, alike.numbers[: len(numbers)] = len(numbers), numbers


@helper
def take_entry(core: Core, port: Hooks, number: int) -> None:
    tick = core.tick_interrupt
    is_logged = not (number == tick and port.depth and _has(port.tick_timers, port.open[port.depth - 1].number))
    if is_logged:
        # One whose exit is missing for another cause is left to the pipeline, which counts it.
        kept = 0
        for index in range(port.depth):
            port.open[kept] = port.open[index]
            kept += port.open[kept].number != number
        port.depth = kept
        enter_interrupt(core, tick if tick != NONE and _has(port.tick_timers, number) else number)
    core.was_too_deep |= port.depth == DEEPEST
    port.depth = min(port.depth + 1, DEEPEST)
    innermost = port.open[port.depth - 1]
    innermost.number, innermost.is_logged = number, is_logged
    if number == tick:
        take_tick(core, port)


@helper
def take_exit(core: Core, port: Hooks, asks_for_switch: bool) -> None:
    if port.depth:
        port.is_provoked |= asks_for_switch and not _has(port.yields, port.open[port.depth - 1].number)
        end_interrupts(core, port, 0 if asks_for_switch else port.depth - 1)
    elif not port.is_pending:
        exit_interrupt(core)
        port.is_provoked |= asks_for_switch
    port.is_pending |= asks_for_switch


@helper
def end_interrupts(core: Core, port: Hooks, depth: int) -> None:
    while port.depth > depth:
        port.depth -= 1
        if port.open[port.depth].is_logged:
            exit_interrupt(core)


@helper
def _has(alike: InterruptSet, number: int) -> bool:
    index = 0
    while index < alike.count and alike.numbers[index] != number:
        index += 1
    return index < alike.count
