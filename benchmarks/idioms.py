"""Times a job of models in the firmware idioms against a job of workload W, with and without the observer.

    python run.py benchmarks/idioms.py [--only WORD] [--rounds 5]

Times are CPU times on one core, the best of some rounds in which W and the other work alternate.
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import numpy as np
from speed import W, cost_of_a_job

from rtsdsl.base.progress import SILENT
from rtsdsl.inspection import summary_of
from rtsdsl.language.loading import load_model
from rtsdsl.observation.observer import ModelObserver, RecordedVisibility
from rtsdsl.project.options import CommandOptions
from rtsdsl.simulation import Plan, object_names, simulate_batches
from rtsdsl.traces.reading import read_traces
from rtsdsl.validation.conditions._model_runner import ModelRunner
from rtsdsl.validation.options import ValidationOptions
from rtsdsl.validation.steps import observe, scenarios_of

HERE = Path(__file__).resolve().parent
FIRMWARE = "freertos-critical", "freertos-isr_defer", "threadx-mutex", "zephyr-timers", "linux-pipeline"
MODELS = [HERE / "workload_w_loops.rts", *(HERE / "firmware" / f"{name}.rts" for name in FIRMWARE)]
EXAMPLES = "freertos", "threadx", "zephyr", "linux"
# The number of runs, and the length of each in nanoseconds.
LONG, SHORT = (50, 10_000_000_000), (1000, 500_000_000)
GOAL = 4


def cost_of_an_observed_job(system, runs, duration):
    """Seconds, in all and in the observer alone. The tracer sees all, by a clock of 1 us, and jobs are summarised."""
    sees_all = RecordedVisibility(1, {}, has_other_interrupts=True, has_overhead=True)
    observer = ModelObserver(system, [*object_names(system), *system.probes], sees_all, 1000)

    def reduce(batch):
        began = time.thread_time()
        begins = np.zeros(len(batch.observation), np.int64)
        observed = observer.observe(batch.observation, batch.record_log.parts(), batch.first_run, begins)
        own = time.thread_time() - began
        return own, sum(task.jobs for task in summary_of(observed, is_recorded=False).tasks.values())

    began = time.process_time()
    plan = Plan(runs, (duration,), with_records=True, workers=1)
    own, jobs = np.sum(list(simulate_batches(system, plan, reduce)), axis=0)
    return (time.process_time() - began) / jobs, own / jobs


def validation_of(example):
    """Gives what times the model's side of the baseline: its runs, observed as recorded, and their measures."""
    folder, options = HERE.parent / "examples" / example, ValidationOptions(workers=1)
    systems = load_model(folder / f"{example}.rts").systems
    recording = read_traces([folder / "traces" / "baseline"], CommandOptions().read_options_for(systems.values()))
    (scenario,) = scenarios_of(systems, {"baseline": recording}, options, "baseline")
    target = observe(scenario).tasks.observed
    runner = ModelRunner(scenario.system, target.conditions, options, "validate", SILENT)

    def cost():
        began = time.process_time()
        statistics, _ = runner.statistics(target.measures, runner.runs_for(target.size))
        return (time.process_time() - began) / statistics.jobs.total()

    return cost


def in_jobs_of_w(rounds, *works):
    cost_of_w = partial(cost_of_a_job, W, runs=300, duration="10s")
    w, *costs = np.min([np.hstack([work() for work in (cost_of_w, *works)]) for _ in range(rounds)], axis=0)
    return np.divide(costs, w)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", metavar="WORD", help="time the models whose names have this word")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    print(f"The cost of a job, in jobs of W (goal: {GOAL}). The observer's own part is in brackets.")
    print(f"{'':24}{'simulate':>10}{'long runs':>16}{'short runs':>16}")
    for model in (each for each in MODELS if given.only in each.stem):
        observed = partial(cost_of_an_observed_job, load_model(model).system())
        works = (
            partial(cost_of_a_job, model, runs=100, duration="10s"),
            partial(observed, *LONG),
            partial(observed, *SHORT),
        )
        print(
            "{:24}{:10.1f}{:10.1f} ({:3.1f}){:10.1f} ({:3.1f})".format(model.stem, *in_jobs_of_w(given.rounds, *works))
        )
    for example in (each for each in EXAMPLES if given.only in f"examples/{each}"):
        (ratio,) = in_jobs_of_w(given.rounds, validation_of(example))
        print(f"examples/{example:15}{ratio:10.1f} as in validate, with its measures", flush=True)


if __name__ == "__main__":
    main()
