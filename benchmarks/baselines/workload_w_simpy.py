"""Workload W in SimPy. Prints jobs per CPU-second."""

import itertools
import random
import time

import simpy

# Period, offset, and the shortest and longest execution, in microseconds; most urgent first.
TASKS = [(2000, 0, 200, 400), (5000, 500, 20, 100), (10_000, 0, 1000, 2500), (40_000, 0, 2000, 8000)]

world = simpy.Environment()
cpu = simpy.PreemptiveResource(world)
responses = []


def task(priority, period, offset, shortest, longest):
    for release in itertools.count(offset, period):
        yield world.timeout(max(release - world.now, 0))
        left = random.randint(shortest, longest)
        while left:
            with cpu.request(priority=priority) as granted:
                began = None
                try:
                    yield granted
                    began = world.now
                    yield world.timeout(left)
                except simpy.Interrupt:
                    pass
                left -= 0 if began is None else world.now - began
        responses.append(world.now - release)


for priority, attributes in enumerate(TASKS):
    world.process(task(priority, *attributes))
began = time.process_time()
world.run(40_000_000)
print(len(responses) / (time.process_time() - began))
