"""Each speed and memory figure beside its baseline, in one run. Needs a C compiler, pip's index, and a quiet machine.

python run.py benchmarks/speed.py [simulator | others | cores | memory | check]...
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
W, ROBOT = HERE / "workload_w.rts", HERE.parent / "examples" / "robot" / "robot.rts"
RTSDSL = [sys.executable, "-m", "rtsdsl"]
ROUNDS = 5


def best_of(*works):
    """In turns, and the least of each, so that a busy moment hits none alone."""
    return [min(column) for column in zip(*([work() for work in works] for _ in range(ROUNDS)), strict=True)]


def cost_of_a_job(model, clock=time.process_time, jobs=1, **flags):
    """Seconds. All that `rtsdsl simulate` does once it has started: each job becomes a row, and is summarised."""
    from rtsdsl.base.progress import SILENT
    from rtsdsl.project.commands.simulate import simulate_system
    from rtsdsl.project.options import CommandOptions

    options = CommandOptions(jobs=jobs, **flags)
    system = options.load_model(model).system()
    began = clock()
    summary = simulate_system(system, options, None, "events", SILENT)
    return (clock() - began) / sum(task.jobs for task in summary.tasks.values())


cost_of_w = partial(cost_of_a_job, W, runs=2000, duration="10s")


def cost_of_baseline(*command):
    return 1 / float(subprocess.check_output(command).split()[0])


def elapsed(*command, **environment):
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - began


def show(name, figure, ratio=""):
    print(f"{name:44}{figure:>22}   {ratio}".rstrip(), flush=True)


def show_rate(name, cost, ratio=""):
    show(name, f"{1 / cost:,.0f} jobs/s", ratio)


def simulator(folder):
    subprocess.run(["cc", "-O2", HERE / "baselines" / "workload_w.c", "-o", folder / "w"], check=True)
    # Periods from 10 to 110 ms that seldom coincide, at W's load of about a half.
    periods = [10_007 + 100 * index for index in range(1000)]
    tasks = (
        f"task t{p}(priority = {p}, period = {p}us) {{ execute uniform({p // 4}ns, {3 * p // 4}ns); }}" for p in periods
    )
    (folder / "many.rts").write_text("\n".join(tasks))
    limit, w, robot, many = best_of(
        partial(cost_of_baseline, folder / "w"),
        cost_of_w,
        partial(cost_of_a_job, ROBOT, runs=600, duration="10s"),
        partial(cost_of_a_job, folder / "many.rts", runs=40, duration="10s"),
    )
    show_rate("workload_w.c", limit)
    show_rate("Workload W", w, f"1/{w / limit:.1f} of workload_w.c (goal: 1/5)")
    show_rate("The robot", robot, f"{robot / w:.1f} times W's cost a job (goal: 4)")
    show_rate("1,000 tasks", many, f"{many / w:.1f} times W's cost a job (goal: 3)")


def others(folder):
    """SimSo needs an old SimPy, so each has an environment of its own."""
    for name, package in (("SimSo", "simso==0.8.5"), ("SimPy", "simpy>=4")):
        if name == "SimSo" and sys.version_info >= (3, 12):
            show(name, "needs Python 3.11")
            continue
        python = folder / name / ("Scripts" if os.name == "nt" else "bin") / "python"
        elapsed(sys.executable, "-m", "venv", folder / name)
        elapsed(python, "-m", "pip", "install", package)
        script = HERE / "baselines" / f"workload_w_{name.lower()}.py"
        theirs, ours = best_of(partial(cost_of_baseline, python, script), cost_of_w)
        show_rate(f"Workload W in {name}", theirs, f"rtsdsl is {theirs / ours:,.0f} times as fast")


def cores(folder):
    work = partial(cost_of_a_job, W, time.perf_counter, runs=200_000, duration="200ms")
    one, two = best_of(partial(work, jobs=1), partial(work, jobs=2))
    show_rate("200,000 short runs on two cores", two, f"{one / two:.2f} times one core")


def memory(folder):
    """A child's peak starts from its parent's, so a small process stands between."""
    report = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL); "
    report += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == 'darwin' else 1024))"
    elapsed(*RTSDSL, "simulate", ROBOT)
    for runs in (20_000, 200_000):
        peak = subprocess.check_output([sys.executable, "-c", report, *RTSDSL, "simulate", ROBOT, "--runs", str(runs)])
        show(f"Peak memory, {runs:,} runs of the robot", f"{int(peak) / 1e6:.0f} MB")


def check(folder):
    (seconds,) = best_of(partial(elapsed, *RTSDSL, "check", HERE.parent / "examples" / "arm" / "arm.rts"))
    show("check examples/arm", f"{seconds:.2f} s")


def main():
    parts = {part.__name__: part for part in (simulator, others, cores, memory, check)}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installation has its bytecode
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
