"""Reproduces Tables 5 and 6 of Bohlin et al. (2009) on examples/worst-case, and measures what a search costs.

python run.py benchmarks/search.py [--samples 100] [--only tables|cost|seeds]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsdsl.base.defaults import DEFAULT_BUDGET
from rtsdsl.base.progress import SILENT
from rtsdsl.prediction.bounds import bounds_of
from rtsdsl.prediction.search import objective_of
from rtsdsl.prediction.search.methods._evaluator import SearchProblem
from rtsdsl.prediction.search.methods._restarts import run_search
from rtsdsl.prediction.search_options import AUTO, HCRR, MABERA, MONTE_CARLO
from rtsdsl.project.commands.simulate import simulate_system
from rtsdsl.project.options import CommandOptions

ROOT = Path(__file__).resolve().parent.parent
MODELS = {f"M1-{n}": (f"worst-case/model1_{n}.rts", f"s{n}.CTRL") for n in range(1, 5)}
MODELS |= {"M2": ("worst-case/model2.rts", "swcC_et1"), "MV": ("worst-case/validation.rts", "CTRL")}
METHODS = (MONTE_CARLO, MABERA, HCRR, AUTO)
# These are the constants of the paper's equation 2.
SPAN, EPSILON = 1000, 0.001


def problem_for(file: str, task: str, method: str = AUTO, seed: int = 1, text: str | None = None) -> SearchProblem:
    """Sets a search up as the command does, so that it ends at the bound where there is one."""
    model = CommandOptions().load_model(ROOT / "examples" / file, text)
    (analysis,) = bounds_of(model.system(), [task])
    problem = SearchProblem(
        model.system(), objective_of(*model.quantity(f"{task}.response", None, "task")), method, seed
    )
    return problem if analysis.bound is None else replace(problem, bound=analysis.bound)


def best_so_far(name: str, method: str, seed: int) -> np.ndarray:
    """Gives the highest response after each simulation, in microseconds."""
    values = np.zeros(DEFAULT_BUDGET)
    for at, value in run_search(problem_for(*MODELS[name], method, seed), DEFAULT_BUDGET, 1).improvements:
        values[at - 1 :] = value / 1000
    return values


def first(holds: np.ndarray, offset: int = 1) -> int | None:
    return int(holds.argmax()) + offset if holds.any() else None


def row(*cells: object) -> None:
    print("|", " | ".join("–" if cell is None else str(cell) for cell in cells), "|", flush=True)


def tables(samples: int, processes: int | None) -> None:
    print(f"Table 5: the mean result of {samples} samples of {DEFAULT_BUDGET:,} simulations, in us")
    row("", *METHODS, "hcrr passes 2nd best", "auto reaches hcrr", "best of all", "auto's samples at it")
    means = {}
    with ProcessPoolExecutor(processes) as pool:
        pending = {
            (name, method): [pool.submit(best_so_far, name, method, seed) for seed in range(1, samples + 1)]
            for name in MODELS
            for method in METHODS
        }
        for name in MODELS:
            curves = {method: np.array([each.result() for each in pending[name, method]]) for method in METHODS}
            mean = means[name] = {method: each.mean(axis=0) for method, each in curves.items()}
            best = max(each.max() for each in curves.values())
            row(
                name,
                *(f"{mean[method][-1]:.0f}" for method in METHODS),
                first(mean[HCRR] >= max(mean[MONTE_CARLO][-1], mean[MABERA][-1])),
                first(mean[AUTO] >= mean[HCRR][-1]),
                f"{best:.0f}",
                (curves[AUTO][:, -1] == best).sum(),
            )
    print(f"\nTable 6: the simulation at which the mean has gained under {EPSILON:.1%} in {SPAN:,}, and the mean there")
    row("", *METHODS)
    for name, mean in means.items():
        ends = {method: first(1 - each[:-SPAN] / each[SPAN:] <= EPSILON, SPAN + 1) for method, each in mean.items()}
        row(name, *(at and f"{at}: {mean[method][at - 1]:.0f}" for method, at in ends.items()))


def cpu_seconds(work, *arguments) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def cost() -> None:
    print(f"\nCPU seconds for {DEFAULT_BUDGET:,} simulations on one thread, and the ratio to plain ones; the best of 3")
    row("", "simulate", *METHODS)
    for file, task in (("robot/robot.rts", "CTRL"), MODELS["M1-1"]):
        problems = [problem_for(file, task, method) for method in METHODS]
        plain = (problems[0].system, CommandOptions(runs=DEFAULT_BUDGET, jobs=1), None, "events", SILENT)
        works = [(simulate_system, *plain), *((run_search, each, DEFAULT_BUDGET, 1) for each in problems)]
        base, *others = np.min([[cpu_seconds(*work) for work in works] for _ in range(3)], axis=0)
        row(file, f"{base:.2f}", *(f"{each:.2f} ({each / base:.2f}×)" for each in others))


def seeds() -> None:
    print("\nauto, for seeds 1 to 100")
    for name in ("M2", "MV"):
        problem = problem_for(*MODELS[name])
        histories = [run_search(replace(problem, seed=seed), DEFAULT_BUDGET, 1) for seed in range(1, 101)]
        met, longest = (
            sum(each.best == problem.bound for each in histories),
            max(each.simulations for each in histories),
        )
        print(f"{name}: {met} meet the bound of {problem.bound / 1000:.0f}us, within {longest} simulations")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--jobs", type=int, help="processes for the tables")
    parser.add_argument("--only", choices=["tables", "cost", "seeds"])
    given = parser.parse_args()
    run_search(problem_for(*MODELS["M2"]), 1)  # compiles the kernel, if need be
    parts = {"tables": lambda: tables(given.samples, given.jobs), "cost": cost, "seeds": seeds}
    for name, part in parts.items():
        if given.only in (None, name):
            part()


if __name__ == "__main__":
    main()
