"""Workload W in SimSo. Prints jobs per CPU-second. SimSo has no uniform draw, so it gets a normal one much like it."""

import time

from simso.configuration import Configuration
from simso.core import Model

# Period, offset, and the shortest and longest execution, in milliseconds.
TASKS = {"a": (2, 0, 0.2, 0.4), "b": (5, 0.5, 0.02, 0.1), "c": (10, 0, 1, 2.5), "d": (40, 0, 2, 8)}

configuration = Configuration()
configuration.duration = 10_000 * configuration.cycles_per_ms
configuration.etm = "acet"
configuration.scheduler_info.clas = "simso.schedulers.RM_mono"
configuration.add_processor(name="cpu", identifier=1)
for number, (name, (period, offset, shortest, longest)) in enumerate(TASKS.items(), 1):
    draw = {"wcet": longest, "acet": (shortest + longest) / 2, "et_stddev": (longest - shortest) / 12**0.5}
    configuration.add_task(name, number, period=period, activation_date=offset, deadline=period, **draw)
configuration.check_all()
model = Model(configuration)
began = time.process_time()
model.run_model()
print(sum(job.end_date is not None for task in model.task_list for job in task.jobs) / (time.process_time() - began))
