"""A naive simulator to check the kernel against, written from the rules of the language alone.

It steps through every microsecond, keeps plain lists, and works every priority out anew each time that it is needed.
It imports nothing of rtsdsl.
"""

import collections
import itertools
import math
from dataclasses import dataclass, field

# Less urgent than anything.
NOTHING = (4, 0)


@dataclass(eq=False)
class Job:
    task: "Task"
    release: int
    arrival: int
    steps: object = None
    work: int = 0
    used_slice: int = 0
    waits_for: object = None
    wants: str = ""
    sends: int = 0
    until: float = math.inf
    is_waiting: bool = False
    is_locked: bool = False
    armed: int = 0
    has_lent: bool = False
    has_timed_out: bool = False
    gives_way: bool = False
    outcome: bool | None = None


@dataclass(eq=False)
class Task:
    name: str
    kind: str
    priority: int
    body: list
    cpu: "Cpu | None" = None
    period: int | None = None
    offset: int = 0
    deadline: int | None = None
    trigger: "Queue | None" = None
    preemptible: bool = True
    message: int = 0
    priority_as_declared: int = 0
    inherited: tuple = NOTHING
    jobs: list = field(default_factory=list)


@dataclass(eq=False)
class Cpu:
    name: str
    cores: int = 1
    scheduler: str = "fixed_priority"
    kernel: str = "ideal"
    tick: int = 0
    time_slice: int | None = None
    context_switch: int = 0


@dataclass(eq=False)
class Queue:
    name: str
    capacity: int
    messages: list = field(default_factory=list)
    waiters: list = field(default_factory=list)


@dataclass(eq=False)
class Semaphore:
    name: str
    count: int
    protocol: str
    ceiling: int = 0
    holders: list = field(default_factory=list)
    waiters: list = field(default_factory=list)
    lent: tuple = NOTHING
    inherited_before: tuple = NOTHING


class Ring:
    """A ready list of FreeRTOS. None is its end marker."""

    def __init__(self):
        self.items, self.pointer = [None], None

    def insert(self, job):
        self.items.insert(self.items.index(self.pointer), job)

    def remove(self, job):
        if self.pointer is job:
            self.pointer = self.items[self.items.index(job) - 1]
        self.items.remove(job)

    def steps_to(self, job):
        return (self.items.index(job) - self.items.index(self.pointer) - 1) % len(self.items)


def kernel_of(task):
    return task.cpu.kernel if task.cpu else "ideal"


class Reference:
    def __init__(self, cpus, tasks, semaphores):
        self.cpus, self.tasks, self.semaphores = cpus, tasks, semaphores
        for task in tasks:
            task.priority_as_declared = task.priority
        self.cores = {cpu: [None] * cpu.cores for cpu in cpus}
        self.switching = {}
        self.arrivals = itertools.count()
        self.now = 0
        self.log = []
        self.readied = []
        self.rings = collections.defaultdict(Ring)
        self.interrupted = {}

    def run(self, duration):
        for now in range(duration):
            self.now = now
            self.go_on_with_running()
            for task in self.tasks:
                while self.is_due(task):
                    due = [each.jobs[0] for each in self.tasks if each.cpu is task.cpu and self.is_due(each)]
                    self.expire(task.jobs[0] if kernel_of(task) == "ideal" else min(due, key=lambda job: job.armed))
                    self.run_environments()
                if task.period and now >= task.offset and (now - task.offset) % task.period == 0:
                    self.release(task)
                    self.run_environments()
            while any(self.pick(cpu) for cpu in self.cpus):
                self.go_on_with_running(after_pick=True)
            for job in self.running():
                if job not in self.switching:
                    job.work -= 1
            for job in {*self.running(), *self.interrupted.values()} - self.switching.keys():
                step = 1 if kernel_of(job.task) == "ideal" else job.task.cpu.tick or 1
                job.used_slice += step * ((now + 1) % step == 0)
        return self.log

    def is_due(self, task):
        return task.jobs and task.jobs[0].is_waiting and task.jobs[0].until == self.now

    def say(self, event, task, subject=None, value=None):
        words = [self.now, event, task.name, subject and subject.name, value]
        self.log.append(" ".join(str(word) for word in words if word is not None))

    def running(self):
        return [job for cpu in self.cpus for job in self.cores[cpu] if job]

    def ready(self, cpu):
        heads = [task.jobs[0] for task in self.tasks if task.jobs and task.cpu is cpu]
        return sorted((j for j in heads if not j.is_waiting and j not in self.cores.get(cpu, ())), key=self.order)

    def order(self, job):
        ring = self.ring_of(job)
        return self.urgency(job), ring.steps_to(job) if ring else job.arrival

    def has_rings(self, cpu):
        return cpu and (cpu.kernel, cpu.cores, cpu.scheduler) == ("freertos", 1, "fixed_priority")

    def ring_of(self, job):
        return next((ring for ring in self.rings.values() if job in ring.items), None)

    def file(self, task):
        """Keep the task's job in the ring of its present priority, for as long as it is ready."""
        if task.jobs and task.kind == "task" and kernel_of(task) == "zephyr":
            job = task.jobs[0]
            before, job.queued_at = getattr(job, "queued_at", None), None if job.is_waiting else self.level(job)
            if None not in (before, job.queued_at) and before != job.queued_at:
                job.arrival = next(self.arrivals)
        if task.jobs and task.kind == "task" and self.has_rings(task.cpu):
            job = task.jobs[0]
            old, new = self.ring_of(job), None if job.is_waiting else self.rings[task.cpu, self.level(job)]
            if old is not new and old:
                old.remove(job)
            if old is not new and new:
                new.insert(job)

    def urgency(self, job, seen=()):
        task = job.task
        if task.kind == "interrupt":
            return (0, 0) if job.is_locked else (1, task.priority)
        return (2, 0) if job.is_locked else self.level(job, seen)

    def level(self, job, seen=()):
        task = job.task
        scheduler = task.cpu.scheduler if task.cpu else "fixed_priority"
        own = {"fixed_priority": task.priority, "edf": job.release + (task.deadline or 0), "fifo": 0}[scheduler]
        levels = [(3, own), task.inherited]
        for semaphore in self.semaphores:
            if task in semaphore.holders and semaphore.protocol == "ceiling":
                levels.append((3, semaphore.ceiling))
            if task in semaphore.holders and semaphore.protocol == "inherit" and kernel_of(task) in ("ideal", "linux"):
                levels += [self.urgency(each, (*seen, job)) for each in semaphore.waiters if each not in seen]
        return min(levels)

    def release(self, task):
        if task.cpu:
            self.say("release", task)
        job = Job(task, self.now, next(self.arrivals))
        job.steps = self.statements(job, [("recv", task.trigger, None, [], [])] * bool(task.trigger) + task.body)
        task.jobs.append(job)
        self.file(task)
        self.readied += [job] * (len(task.jobs) == 1)

    def pick(self, cpu):
        """Whether something can now go on."""
        cores = self.cores[cpu]
        while ready := self.ready(cpu):
            first, is_chosen = ready[0], True
            if None in cores and cpu in self.interrupted and first.task.kind == "task":
                current = self.interrupted.pop(cpu)
                if self.slice_is_up(current) or self.urgency(first) < self.urgency(current):
                    self.displace(current, self.urgency(first) < self.urgency(current))
                    continue
                first, is_chosen = current, False
            if None in cores:
                core = cores.index(None)
            else:
                last = max(cores, key=self.order)
                expired = [job for job in cores if self.slice_is_up(job) and self.is_next(first, job)]
                outranks = self.urgency(first) < self.urgency(last)
                if (last in self.switching) if outranks else not expired:
                    break
                loser = last if outranks else expired[0]
                self.say("preempt", loser.task)
                if (first.task.kind, loser.task.kind) == ("interrupt", "task") and self.keeps_current(cpu):
                    self.interrupted[cpu] = loser
                else:
                    self.displace(loser, self.urgency(first) < self.urgency(loser))
                core = cores.index(loser)
            cores[core] = first
            if is_chosen:
                self.choose(first)
            first.is_locked = not first.task.preemptible
            if cpu.context_switch:
                self.switching[first] = self.now + cpu.context_switch
            else:
                self.say("run", first.task)
        for job in cores:
            if job and self.slice_is_up(job):
                job.used_slice, job.gives_way = 0, False
                self.choose(job)
        self.free_to_go = [job for job in cores if job and not job.work and job not in self.switching]
        return bool(self.free_to_go)

    def is_next(self, waiting, running):
        is_ahead = not self.has_rings(running.task.cpu) or self.order(waiting) < self.order(running)
        return self.urgency(waiting) == self.urgency(running) and is_ahead

    def choose(self, job):
        if ring := self.ring_of(job):
            ring.pointer = job

    def displace(self, job, is_outranked):
        if self.slice_is_up(job) and not (is_outranked and kernel_of(job.task) == "zephyr"):
            job.arrival = next(self.arrivals)
        if self.slice_is_up(job) or kernel_of(job.task) in ("freertos", "zephyr"):
            job.used_slice, job.gives_way = 0, False

    def keeps_current(self, cpu):
        is_sliced = any(self.slice_of(task) for task in self.tasks if task.cpu is cpu)
        return self.has_rings(cpu) or (cpu.cores == 1 and cpu.kernel != "ideal" and is_sliced)

    def slice_of(self, task):
        cpu = task.cpu
        if task.kind != "task" or not task.preemptible or cpu.kernel == "linux":
            return 0
        if cpu.kernel == "freertos" and cpu.time_slice is None:
            priorities = [each.priority_as_declared for each in self.tasks if each.cpu is cpu and each.kind == "task"]
            return cpu.tick * (len(set(priorities)) < len(priorities))
        return cpu.time_slice or 0

    def slice_is_up(self, job):
        return (job.gives_way or 0 < self.slice_of(job.task) <= job.used_slice) and job not in self.switching

    def go_on_with_running(self, after_pick=False):
        for job in self.free_to_go if after_pick else self.running():
            if self.switching.get(job) == self.now:
                del self.switching[job]
                self.say("run", job.task)
            if not job.work and job not in self.switching:
                self.go_on(job)
        self.run_environments()

    def run_environments(self):
        while ready := self.ready(None):
            self.go_on(ready[0])

    def go_on(self, job):
        if next(job.steps, "finished") == "finished":
            if job.task.cpu:
                self.say("finish", job.task)
            self.leave(job)
            job.is_waiting = True
            self.file(job.task)
            job.task.jobs.pop(0)
            self.file(job.task)

    def leave(self, job):
        job.is_locked, job.used_slice = False, 0
        if cores := self.cores.get(job.task.cpu):
            cores[cores.index(job)] = None

    def statements(self, job, body):
        task = job.task
        for verb, *arguments in body:
            before, self.readied = self.urgency(job), []
            if verb == "execute":
                job.work = arguments[0]
                yield
            elif verb == "sleep":
                yield from self.wait(job, None, self.end_of(job, arguments[0]))
            elif verb == "priority":
                arguments[0].priority = arguments[1]
                self.file(arguments[0])
                self.say("priority", arguments[0], None, arguments[1])
            elif verb == "if_odd":
                yield from self.statements(job, arguments[0] if task.message % 2 else [])
            elif verb in ("activate", "give"):
                self.release(arguments[0]) if verb == "activate" else self.give(task, arguments[0])
                yield from self.yield_if_outranked(job, lowered=self.urgency(job) > before)
            else:
                subject, timeout, then, otherwise, *value = arguments
                succeeded = yield from self.request(job, verb, subject, timeout, *value)
                yield from self.statements(job, then if succeeded else otherwise)

    def yield_if_outranked(self, job, lowered=False):
        cpu = job.task.cpu
        if lowered and self.has_rings(cpu):
            job.gives_way = True
            yield
        elif cpu and (lowered or any(j.task.cpu is cpu and self.urgency(j) < self.urgency(job) for j in self.readied)):
            ahead = [other for other in self.ready(cpu) if self.urgency(other) < self.urgency(job)]
            ahead += [other for other in self.cores[cpu] if other and self.order(other) < self.order(job)]
            if len(ahead) >= cpu.cores:
                yield

    def end_of(self, job, length):
        tick = job.task.cpu.tick if job.task.cpu and kernel_of(job.task) != "linux" else 0
        if length is None or not tick or not length:
            return math.inf if length is None else self.now + length
        boundaries = (time for time in itertools.count(self.now + 1) if time % tick == 0)
        ticks = math.ceil(length / tick) + (kernel_of(job.task) == "zephyr")
        return next(itertools.islice(boundaries, ticks - 1, None))

    def wait(self, job, subject, until):
        if subject or job.task.cpu:
            self.say("block", job.task, subject)
        if getattr(subject, "protocol", "") == "inherit" and subject.holders:
            self.lend(job, subject, subject.holders[0])
        self.leave(job)
        job.is_waiting, job.waits_for, job.until, job.armed = True, subject, until, next(self.arrivals)
        self.file(job.task)
        if subject:
            subject.waiters.append(job)
        yield

    def wake(self, job):
        if job.waits_for or job.task.cpu:
            self.say("wake", job.task)
        if job.waits_for:
            job.waits_for.waiters.remove(job)
        job.is_waiting, job.arrival = False, next(self.arrivals)
        self.file(job.task)
        self.readied.append(job)

    def lend(self, job, lock, holder):
        job.has_lent = True
        if kernel_of(holder) not in ("ideal", "linux"):
            lock.lent = min(lock.lent, self.level(job))
            if self.level(job) < self.level(holder.jobs[0]):
                holder.inherited = self.level(job)
                self.file(holder)

    def top_waiter(self, lock):
        return min(map(self.urgency, lock.waiters), default=NOTHING)

    def mutexes_of(self, task):
        return [each for each in self.semaphores if each.protocol == "inherit" and task in each.holders]

    def fail(self, job, subject):
        if job.has_lent and subject.holders:
            holder = subject.holders[0]
            if kernel_of(holder) == "zephyr":
                holder.inherited = min(subject.inherited_before, self.top_waiter(subject))
            if kernel_of(holder) == "freertos" and len(self.mutexes_of(holder)) == 1:
                holder.inherited = self.top_waiter(subject)
            self.file(holder)
        self.say("timeout", job.task, subject)
        job.outcome = False

    def expire(self, job):
        self.wake(job)
        if job.has_lent and kernel_of(job.task) == "zephyr":
            job.has_timed_out = True
        elif job.waits_for and kernel_of(job.task) != "freertos":
            self.fail(job, job.waits_for)

    def request(self, job, verb, subject, timeout, value=0):
        job.wants, job.sends, job.outcome = verb, value, None
        until = self.end_of(job, timeout)
        while job.outcome is None:
            self.readied = []
            if verb == "take":
                is_possible = subject.count > 0
            else:
                is_possible = len(subject.messages) < subject.capacity if verb == "send" else bool(subject.messages)
            if is_possible and not job.has_timed_out:
                self.succeed(job, subject)
                yield from self.yield_if_outranked(job)
            elif until <= self.now:
                self.fail(job, subject)
            else:
                yield from self.wait(job, subject, until)
        job.has_lent = job.has_timed_out = False
        return job.outcome

    def succeed(self, job, subject):
        job.outcome = True
        if job.wants == "take":
            subject.count -= 1
            subject.holders.append(job.task)
            subject.inherited_before, subject.lent = job.task.inherited, self.top_waiter(subject)
            self.file(job.task)
            self.say("take", job.task, subject)
            return
        if job.wants == "send":
            subject.messages.append(job.sends)
        else:
            job.task.message = subject.messages.pop(0)
        self.say(job.wants, job.task, subject, len(subject.messages))
        for task in self.tasks:
            if task.trigger is subject and job.wants == "send":
                self.release(task)
        self.serve(subject, "recv" if job.wants == "send" else "send")

    def give(self, task, semaphore):
        semaphore.count += 1
        if task in semaphore.holders:
            semaphore.holders.remove(task)
        if semaphore.protocol == "inherit":
            task.inherited = {
                "freertos": task.inherited if self.mutexes_of(task) else NOTHING,
                "threadx": min((each.lent for each in self.mutexes_of(task)), default=NOTHING),
                "zephyr": semaphore.inherited_before,
            }.get(kernel_of(task), NOTHING)
        self.file(task)
        self.say("give", task, semaphore)
        self.serve(semaphore, "take")

    def serve(self, subject, wants):
        if waiters := [job for job in subject.waiters if job.wants == wants]:
            by_arrival = kernel_of(waiters[0].task) == "threadx" and getattr(subject, "protocol", "none") == "none"
            job = waiters[0] if by_arrival else min(waiters, key=self.urgency)
            self.wake(job)
            if kernel_of(job.task) != "freertos":
                self.succeed(job, subject)
