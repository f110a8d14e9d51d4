"""A naive simulator, written from the rules of the language alone: it steps through every microsecond, keeps plain
lists, and works every priority out from nothing each time that it is needed. It imports nothing of rtsdsl.
"""

import itertools
import math
from dataclasses import dataclass, field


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
    lends_to: "Task | None" = None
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
    jobs: list = field(default_factory=list)


@dataclass(eq=False)
class Cpu:
    name: str
    cores: int = 1
    scheduler: str = "fixed_priority"
    kernel: str = "ideal"
    tick: int = 0
    time_slice: int = 0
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


class Reference:
    def __init__(self, cpus, tasks, semaphores):
        self.cpus, self.tasks, self.semaphores = cpus, tasks, semaphores
        self.cores = {cpu: [None] * cpu.cores for cpu in cpus}
        self.switching = {}
        self.arrivals = itertools.count()
        self.now = 0
        self.log = []
        self.readied = []

    def run(self, duration):
        for now in range(duration):
            self.now = now
            self.go_on_with_running()
            for task in self.tasks:
                if task.jobs and task.jobs[0].is_waiting and task.jobs[0].until == now:
                    self.expire(task.jobs[0])
                    self.run_environments()
                if task.period and now >= task.offset and (now - task.offset) % task.period == 0:
                    self.release(task)
                    self.run_environments()
            while any(self.pick(cpu) for cpu in self.cpus):
                self.go_on_with_running(after_pick=True)
            for job in self.running():
                if job not in self.switching:
                    job.work -= 1
                    job.used_slice = job.used_slice % (job.task.cpu.time_slice or 1) + 1
        return self.log

    def say(self, event, task, subject=None, value=None):
        words = [self.now, event, task.name, subject and subject.name, value]
        self.log.append(" ".join(str(word) for word in words if word is not None))

    def running(self):
        return [job for cpu in self.cpus for job in self.cores[cpu] if job]

    def ready(self, cpu):
        heads = [task.jobs[0] for task in self.tasks if task.jobs and task.cpu is cpu]
        return sorted((j for j in heads if not j.is_waiting and j not in self.cores.get(cpu, ())), key=self.order)

    def order(self, job):
        return self.urgency(job), job.arrival

    def urgency(self, job, seen=()):
        task = job.task
        if task.kind == "interrupt":
            return (0, 0) if job.is_locked else (1, task.priority)
        if job.is_locked:
            return 2, 0
        scheduler = task.cpu.scheduler if task.cpu else "fixed_priority"
        own = {"fixed_priority": task.priority, "edf": job.release + (task.deadline or 0), "fifo": 0}[scheduler]
        levels = [(3, own)]
        for semaphore in self.semaphores:
            if task in semaphore.holders and semaphore.protocol == "ceiling":
                levels.append((3, semaphore.ceiling))
            if task in semaphore.holders and semaphore.protocol == "inherit":
                lenders = [t.jobs[0] for t in self.tasks if t.jobs and t.jobs[0].lends_to is task]
                waiters = semaphore.waiters + [each for each in lenders if each.waits_for is semaphore]
                levels += [self.urgency(each, (*seen, job)) for each in waiters if each not in seen]
        return min(levels)

    def release(self, task):
        if task.cpu:
            self.say("release", task)
        job = Job(task, self.now, next(self.arrivals))
        job.steps = self.statements(job, [("recv", task.trigger, None, [], [])] * bool(task.trigger) + task.body)
        task.jobs.append(job)
        self.readied += [job] * (len(task.jobs) == 1)

    def pick(self, cpu):
        """Whether something can now go on."""
        cores = self.cores[cpu]
        while ready := self.ready(cpu):
            first = ready[0]
            if None in cores:
                core = cores.index(None)
            else:
                last = max(cores, key=self.order)
                expired = [job for job in cores if self.slice_is_up(job) and self.urgency(job) == self.urgency(first)]
                outranks = self.urgency(first) < self.urgency(last)
                if (last in self.switching) if outranks else not expired:
                    break
                loser = last if outranks else expired[0]
                self.say("preempt", loser.task)
                if self.slice_is_up(loser):
                    loser.arrival, loser.used_slice = next(self.arrivals), 0
                core = cores.index(loser)
            cores[core] = first
            first.is_locked = not first.task.preemptible
            if cpu.context_switch:
                self.switching[first] = self.now + cpu.context_switch
            else:
                self.say("run", first.task)
        for job in cores:
            if job and self.slice_is_up(job):
                job.used_slice = 0
        self.free_to_go = [job for job in cores if job and not job.work and job not in self.switching]
        return bool(self.free_to_go)

    def slice_is_up(self, job):
        task = job.task
        is_sliced = task.cpu.time_slice and task.kind == "task" and task.preemptible
        return is_sliced and job.used_slice == task.cpu.time_slice and job not in self.switching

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
            job.task.jobs.pop(0)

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
        if cpu and (lowered or any(j.task.cpu is cpu and self.urgency(j) < self.urgency(job) for j in self.readied)):
            ahead = [other for other in self.ready(cpu) if self.urgency(other) < self.urgency(job)]
            ahead += [other for other in self.cores[cpu] if other and self.order(other) < self.order(job)]
            if len(ahead) >= cpu.cores:
                yield

    def end_of(self, job, length):
        tick = job.task.cpu.tick if job.task.cpu else 0
        if length is None or not tick or not length:
            return math.inf if length is None else self.now + length
        boundaries = (time for time in itertools.count(self.now + 1) if time % tick == 0)
        return next(itertools.islice(boundaries, math.ceil(length / tick) - 1, None))

    def wait(self, job, subject, until):
        if subject or job.task.cpu:
            self.say("block", job.task, subject)
        self.leave(job)
        job.is_waiting, job.waits_for, job.until = True, subject, until
        if subject:
            subject.waiters.append(job)
        yield

    def wake(self, job):
        if job.waits_for or job.task.cpu:
            self.say("wake", job.task)
        if job.waits_for:
            job.waits_for.waiters.remove(job)
        job.is_waiting, job.arrival = False, next(self.arrivals)
        self.readied.append(job)

    def is_ideal(self, job):
        return job.task.cpu is None or job.task.cpu.kernel == "ideal"

    def expire(self, job):
        self.wake(job)
        subject = job.waits_for
        if subject and self.is_ideal(job):
            self.say("timeout", job.task, subject)
            job.outcome = False
        elif getattr(subject, "protocol", "") == "inherit" and subject.holders:
            job.lends_to = holder = subject.holders[0]
            if self.urgency(holder.jobs[0]) == self.urgency(job):
                holder.jobs[0].arrival = next(self.arrivals)

    def request(self, job, verb, subject, timeout, value=0):
        job.wants, job.sends, job.outcome = verb, value, None
        until = self.end_of(job, timeout)
        while job.outcome is None:
            job.lends_to, self.readied = None, []
            if verb == "take":
                is_possible = subject.count > 0
            else:
                is_possible = len(subject.messages) < subject.capacity if verb == "send" else bool(subject.messages)
            if is_possible:
                self.succeed(job, subject)
                yield from self.yield_if_outranked(job)
            elif until <= self.now:
                self.say("timeout", job.task, subject)
                job.outcome = False
            else:
                yield from self.wait(job, subject, until)
        return job.outcome

    def succeed(self, job, subject):
        job.outcome = True
        if job.wants == "take":
            subject.count -= 1
            subject.holders.append(job.task)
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
        for other in self.tasks:
            if other.jobs and other.jobs[0].waits_for is semaphore:
                other.jobs[0].lends_to = None
        self.say("give", task, semaphore)
        self.serve(semaphore, "take")

    def serve(self, subject, wants):
        if waiters := [job for job in subject.waiters if job.wants == wants]:
            job = min(waiters, key=self.urgency)
            self.wake(job)
            if self.is_ideal(job):
                self.succeed(job, subject)
