"""The kernel takes its fast path only when it logs nothing, so the logged run is the reference."""

import re
from dataclasses import replace

import numpy as np
from support.generated import Generated
from support.modelling import US, system_of

from rtsdsl.language.model import Cpu
from rtsdsl.simulation import Plan, simulate_batches
from rtsdsl.simulation._initial_state import fits_fast_path
from rtsdsl.simulation.compiler._statements import compile_system


def on_one_plain_core(system):
    first = system.cpus[0]
    cpu = Cpu(first.name, scheduler=first.scheduler, tick=first.tick, kernel=first.kernel)
    tasks = [replace(task, cpu=task.cpu and cpu.name, preemptible=True) for task in system.tasks]
    return replace(system, cpus=(cpu,), tasks=tuple(tasks))


def tables(system, with_events):
    plan = Plan(1, (600 * US,), clock=3 * US, with_events=with_events)
    (observation,) = simulate_batches(system, plan, lambda batch: batch.observation)
    return {key: dict(rows.columns) for key, rows in observation.tables.items()}


def test_the_fast_path_changes_no_table():
    systems = [on_one_plain_core(system_of(Generated(seed).text)) for seed in range(350)]
    fitting = {seed: system for seed, system in enumerate(systems) if fits_fast_path(system, compile_system(system))}
    # FreeRTOS takes the long way wherever two tasks may be equals.
    assert all(seed in fitting or system.cpus[0].kernel == "freertos" for seed, system in enumerate(systems))
    for seed, system in fitting.items():
        np.testing.assert_equal(tables(system, False), tables(system, True), f"seed {seed}")


def test_freertos_takes_the_fast_path_while_no_task_inherits():
    for seed in range(200):
        text = re.sub(r"t\d\.priority = \d;", "", Generated(seed).text).replace("ceiling", "inherit")
        system = on_one_plain_core(system_of(text))
        tasks = tuple(replace(task, priority=10 * task.priority + i) for i, task in enumerate(system.tasks))
        system = replace(system, tasks=tasks, cpus=(replace(system.cpus[0], kernel="freertos"),))
        assert fits_fast_path(system, compile_system(system))
        np.testing.assert_equal(tables(system, False), tables(system, True), f"seed {seed}")
