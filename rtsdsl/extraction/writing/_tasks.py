"""Declares a model's tasks, interrupts and timers, each with what releases it."""

from __future__ import annotations

import numpy as np

from rtsdsl.base.phrases import counted
from rtsdsl.base.units import format_time
from rtsdsl.extraction.inference._arrival_patterns import ArrivalPattern
from rtsdsl.extraction.inference._cycles import Cycle, cycle_of, cycle_of_work
from rtsdsl.extraction.inference._job_paths import paths_of
from rtsdsl.extraction.inference._steps import SECTIONS, Verb
from rtsdsl.extraction.inference._system import InferredSystem, recorded_values
from rtsdsl.extraction.inference.mechanisms._loops import Loop
from rtsdsl.extraction.inference.mechanisms._timers import Timer
from rtsdsl.extraction.writing._bodies import BodyWriter
from rtsdsl.extraction.writing._cast import Cast
from rtsdsl.extraction.writing._guesses import FEW, guess, times_seen
from rtsdsl.extraction.writing._states import StateWriter
from rtsdsl.language.editing import time_text
from rtsdsl.language.writing import block, comment, declaration, time_draw_text, trace_attribute

# Between two calls in a scheduler's trace, work up to this long and this share of a job is the calls' own.
_CALLS_OWN, _CALLS_SHARE = 25_000, 0.05


class TaskWriter:
    """Gives the paragraph of each task and of each source."""

    def __init__(self, inferred: InferredSystem, cast: Cast, bodies: BodyWriter) -> None:
        self._inferred, self._firmware, self._cast, self._bodies = inferred, inferred.firmware, cast, bodies
        self._names = cast.names
        # A grid that fits both origins is taken to begin as those of the other tasks do.
        votes = [loop.starts_grid for loop in self._firmware.loops.values() if loop.starts_grid is not None]
        self._grids_start_late = 2 * sum(votes) > len(votes)

    def task(self, traced: str) -> list[str]:
        inferred, name, firmware = self._inferred, self._names.tasks[traced], self._firmware
        attributes, doubts = self._scheduling(traced)
        shared, setup, body = self._body(traced, firmware.is_loop(traced))
        if firmware.is_loop(traced):
            params, timing, body = self._loop(traced, firmware.loops[traced], setup, body)
            shared, attributes = params + shared, attributes + timing
        elif traced in inferred.triggers.queues:
            attributes.append(f"trigger = {self._names.objects[inferred.triggers.queues[traced]]}")
        elif traced in inferred.arrivals:
            attributes += inferred.arrivals[traced].attributes()
            doubts.append(_doubt_about(inferred.arrivals[traced]))
        if traced in firmware.devices:
            shared += self._device(traced)
        attributes += ["preemptible = false"] * (traced in inferred.non_preemptible)
        attributes += self._cast.on_cpu(self._cast.cpu_of[traced]) + trace_attribute(name, traced)
        kind = "interrupt" if traced in self._cast.interrupts else "task"
        return comment(self._caption(traced)) + shared + guess(declaration(kind, name, attributes, body), *doubts)

    def source(self, key: str, source: Timer) -> list[str]:
        """Declares a timer, or an environment for a thread that the model lacks."""
        name, pattern = self._names.tasks[key], self._inferred.arrivals[key]
        shared, _, body = self._body(key, False)
        if source in self._firmware.outside:
            lines = guess(declaration("environment", name, pattern.attributes(), body), _doubt_about(pattern))
            return comment("Stands for something that the traces show no jobs of.") + shared + lines
        service = next(service for service, own in self._firmware.timers.items() if source in own)
        cpu = self._cast.on_cpu(self._cast.cpu_of.get(service, 0))
        if not (source.period or source.delay):
            delay = f"delay = {time_text(self._firmware.timeline.tick or 1)}"
            lines = guess(declaration("timer", name, [delay, *cpu], body), "what starts it; it keeps no period")
            starter = self._names.fresh(f"{name}_starter", "environment")
            return shared + lines + declaration("environment", starter, pattern.attributes(), [f"start({name});"])
        length = time_text(source.period or source.delay)
        attributes = [f"{'period' if source.period else 'delay'} = {length}"]
        # These kernels start a timer with a first expiry of its own, which another period does not move.
        states_first = self._firmware.timeline.kernel in ("threadx", "zephyr")
        if not source.is_started:
            attributes += ["started = false"] * bool(source.period)
        elif (first := _middle(pattern)) not in ("", "0") and (first != length or source.delay or states_first):
            attributes.append(f"first = {first}")
        doubt = f"an expiry {times_seen(len(source.rounds))}" * (len(source.rounds) < FEW)
        return shared + guess(declaration("timer", name, attributes + cpu, body), doubt)

    def _scheduling(self, traced: str) -> tuple[list[str], list[str]]:
        """Gives the attributes that say how the task is scheduled, and what is a guess about them."""
        firmware, cpu = self._firmware, self._inferred.cpus[self._cast.cpu_of[traced]]
        if traced in firmware.runtimes and firmware.is_loop(traced):
            runtime, period = firmware.runtimes[traced], firmware.loops[traced].period
            attributes = [
                "policy = deadline",
                f"runtime = {time_text(runtime or period)}",
                f"period = {time_text(period)}",
            ]
            return attributes, [
                "the runtime, " + ("from when it was throttled" if runtime else "which it never used up")
            ]
        is_ranked, priority = traced in self._cast.interrupts or not cpu.is_edf, self._cast.priorities[traced]
        attributes = [f"priority = {priority}"] * is_ranked
        if (threshold := firmware.thresholds.get(traced, priority)) < priority:
            attributes.append(f"threshold = {threshold}")
        if (turn := firmware.time_slices.get(traced)) and firmware.timeline.kernel != "freertos":
            attributes += ["policy = rr"] * (firmware.timeline.kernel == "linux") + [f"time_slice = {time_text(turn)}"]
        above = [self._names.tasks.get(one) for one, two in cpu.tasks.guessed if two == traced and is_ranked]
        return attributes, [f"its priority, since it never competed with {name}" for name in above if name]

    def _cycle_in_tables(self, traced: str) -> Cycle | None:
        rows, executions = self._inferred.observation.rows("jobs", traced), self._inferred.executions[traced]
        if len(rows) != len(executions) or len(rows.select(execution="execution").having("execution")) < len(rows):
            return None
        return cycle_of_work(executions, rows.run, np.arange(len(rows)) - rows.offsets[rows.run])

    def _body(self, traced: str, is_loop: bool) -> tuple[list[str], list[str], list[str]]:
        """Gives what must be declared before the task, its set-up, and the statements of one job."""
        bodies, firmware, jobs = self._bodies, self._firmware, self._cast.jobs[traced]
        # A task with no steps gets its work from the tables, which hold all of a long recording.
        has_steps = traced in firmware.loops or traced in self._cast.sources or any(job.steps for job in jobs)
        executions = np.array([job.execution for job in jobs]) if has_steps else self._inferred.executions[traced]
        if not len(executions):
            return [], [], []
        cycle, bodies.state = cycle_of(jobs) if has_steps else self._cycle_in_tables(traced), None
        if cycle:
            word = "mode" if cycle.changes else "count"
            is_local = is_loop and word not in (*self._names.tasks.values(), *self._names.objects.values())
            name = word if is_local else self._names.fresh(f"{self._names.tasks[traced]}_{word}", "var")
            bodies.state = StateWriter(cycle, name)
        mean = float(executions.sum(dtype=float)) / len(executions)
        bodies.slight = (
            min(_CALLS_OWN, max(_CALLS_SHARE * mean, min(_CALLS_OWN / 3, mean / 3))) if firmware.loops else 0
        )
        bodies.guesses = dict.fromkeys(firmware.hidden_locks, "where it holds the lock")
        for section in SECTIONS:
            if probes := firmware.sections.probes.get((traced, section)):
                bodies.guesses[section] = f"its place and length, from a delay {times_seen(probes)}"
        states = cycle.states if cycle else np.zeros(len(executions), np.int64)
        if has_steps:
            body = bodies.body(paths_of(jobs, self._inferred.locks, states.tolist(), bodies.slight))
        else:
            body = bodies.work(executions, states)
        state = bodies.state.declaration() if bodies.state else []
        # A loop is divided into jobs at a sleep that ends it.
        end = len(body) - (bool(body) and body[-1].startswith("sleep"))
        body[end:end] = bodies.state.update() if bodies.state else []
        return ([], state, body) if is_loop else (state, [], body)

    def _loop(
        self, traced: str, loop: Loop, setup: list[str], body: list[str]
    ) -> tuple[list[str], list[str], list[str]]:
        """Gives the loop's params, its attributes and its whole body."""
        pattern = self._inferred.arrivals.get(traced, ArrivalPattern())
        offset = "" if pattern.offset == "0" or loop.starts_grid else pattern.offset
        self._bodies.slight = 0
        if traced in self._firmware.runtimes:
            return [], [f"offset = {offset}"] * bool(offset), [*setup, *_looped([*body, "yield;"])]
        params = []
        if loop.verb == Verb.SLEEP_UNTIL and loop.period:
            period = self._names.fresh(f"{self._names.tasks[traced]}_period", "param")
            params = guess(
                [f"param {period} = {time_text(loop.period)};"],
                f"an interval {times_seen(loop.intervals)}" * (loop.intervals < FEW),
                "a sleep would fit as well as a periodic wait" * (traced in self._firmware.wakers.ambiguous),
            )
            params += self._wake_up(traced, pattern.offset)
            options = [f"missed = {missed}" for missed in [self._missed(loop)] if missed != "catch_up"]
            if loop.works_first:
                if loop.starts_grid or (loop.starts_grid is None and self._grids_start_late and not offset):
                    setup, options = [*setup, "var origin = now;"], ["from = origin", *options]
                body = [*body, _sleep_until(period, options)]
            elif offset.startswith("uniform"):
                body = [*body, _sleep_until(period, options)]
            else:
                body, offset = [_sleep_until(period, [f"first = {offset or 0}", *options]), *body], ""
        work = self._bodies.execute(loop.setups) if loop.setups and not offset else []
        return params, [f"offset = {offset}"] * bool(offset), [*work, *setup, *_looped(body)]

    def _wake_up(self, traced: str, offset: str) -> list[str]:
        """Declares the untraced interrupt that ends a periodic wait, where its time counts."""
        number = self._cast.cpu_of[traced]
        if not (length := self._inferred.cpus[number].wake_up) or offset.startswith("uniform"):
            return []
        name = self._names.fresh(f"{self._names.tasks[traced]}_wake_up", "interrupt")
        period = f"{self._names.tasks[traced]}.period"
        attributes = [f"period = {period}", f"offset = {offset or 0}", *self._cast.on_cpu(number), "trace = none"]
        lines = declaration("interrupt", name, attributes, [f"execute {time_text(length)};"])
        return guess(lines, "why an idle CPU takes so long to start the task")

    def _missed(self, loop: Loop) -> str:
        """Where no period was missed, Zephyr's is taken to be that of a timer, which drops them."""
        return loop.missed or ("drop" if self._firmware.timeline.kernel == "zephyr" else "catch_up")

    def _device(self, traced: str) -> list[str]:
        """Declares the hardware that ends in this interrupt. Tasks that start it call it by the interrupt's name."""
        taken = time_draw_text(self._firmware.devices[traced], self._inferred.clock_step)
        body = [f"sleep {taken};", f"activate {self._names.tasks[traced]};"]
        return declaration("environment", self._bodies.calls.devices[traced], [], body)

    def _caption(self, traced: str) -> str:
        observation, activators = self._inferred.observation, self._inferred.triggers.activators
        text = counted(len(observation.rows("jobs", traced)), "job")
        if len(responses := recorded_values(observation, traced, "response")):
            text += f"; response {format_time(responses.min())} to {format_time(responses.max())}"
        wakers = [activators[traced]] if traced in activators else sorted(self._firmware.wakers.signals.get(traced, ()))
        names = [self._names.tasks[waker] for waker in wakers if waker in self._names.tasks]
        return text + (f"; released by {', '.join(names)}." if names else ".")


def _looped(body: list[str]) -> list[str]:
    return block("loop", body)


def _sleep_until(period: str, options: list[str]) -> str:
    return f"sleep_until({', '.join([period, *options])});" if options else f"sleep_until {period};"


def _middle(pattern: ArrivalPattern) -> str:
    """A timer's first expiry cannot be drawn, so that of one run stands for those of all."""
    if not pattern.offset.startswith("uniform"):
        return pattern.offset
    firsts = np.array(pattern.phases) - (pattern.origins or 0)
    return time_text(max(firsts[~np.isnan(firsts)][0], 0))


def _doubt_about(pattern: ArrivalPattern) -> str:
    if pattern.is_guessed:
        return "how often, since no run shows two releases"
    return f"how often, from {counted(pattern.intervals, 'interval')}" * (0 < pattern.intervals < FEW)
