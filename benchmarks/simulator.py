"""Workload W on one core, beside the C program that does nothing else. Needs a C compiler.

python run.py benchmarks/simulator.py
"""

import subprocess
import tempfile
import time
from pathlib import Path

from rtsdsl._progress import SILENT
from rtsdsl.project._request import Request
from rtsdsl.project._simulating import simulate

HERE = Path(__file__).parent
ROUNDS = 5


def jobs_per_cpu_second(model: Path, request: Request) -> float:
    """All that `rtsdsl simulate` does once it has started: every job becomes a row, and is summarised."""
    system = request.model(model).system()
    began = time.process_time()
    summary = simulate(system, request, None, "events", SILENT)
    return sum(task.jobs for task in summary.tasks.values()) / (time.process_time() - began)


def main() -> None:
    model = HERE / "workload_w.rts"
    jobs_per_cpu_second(model, Request(runs=1))  # loads the kernel
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "workload_w"
        subprocess.run(["cc", "-O2", HERE / "workload_w.c", "-o", program], check=True)
        # In turns, and the best of each, so that a busy moment hits neither alone.
        rounds = [
            (
                float(subprocess.check_output([program]).split()[0]),
                jobs_per_cpu_second(model, Request(runs=2000, duration="10s", jobs=1)),
            )
            for _ in range(ROUNDS)
        ]
    limit, ours = map(max, zip(*rounds, strict=True))
    print(f"workload_w.c  {limit:14,.0f} jobs per CPU-second")
    print(f"rtsdsl        {ours:14,.0f} jobs per CPU-second, 1/{limit / ours:.1f} of that")


if __name__ == "__main__":
    main()
