"""Generates a system, and a model of it with one fault. Times are bare numbers of microseconds."""

from copy import deepcopy
from dataclasses import dataclass, field

PERIODS = (2000, 2500, 4000, 5000, 7000, 8000, 10_000, 12_000, 15_000, 20_000, 23_000, 25_000, 30_000)
PROTOCOLS = ("none", "inherit", "ceiling")


@dataclass
class Work:
    shape: str
    mean: float

    def __str__(self):
        def times(factor):
            return max(round(self.mean * factor), 1)

        return {
            "constant": f"execute {times(1)};",
            "uniform": f"execute uniform({times(0.6)}, {times(1.4)});",
            "normal": f"execute normal({times(1)}, {times(0.15)});",
            "modes": f"execute {times(0.8)}; if (chance(0.2)) {{ execute uniform({times(0.8)}, {times(1.2)}); }}",
        }[self.shape]


@dataclass
class Task:
    name: str
    attributes: dict
    # This is the work before the critical section, in it, and in place of it after a timeout.
    work: Work
    held: Work | None = None
    recovery: Work | None = None
    timeout: int | None = None
    statements: list = field(default_factory=list)

    def __str__(self):
        body = [*self.statements, str(self.work)]
        if self.held and self.timeout is None:
            body.append(f"take(lock); {self.held} give(lock);")
        elif self.held:
            body.append(f"if (take(lock, timeout = {self.timeout})) {{ {self.held} give(lock); }}")
            body.append(f"else {{ {self.recovery} }}")
        return f"task {self.name}({listed(self.attributes)}) {{ {' '.join(body)} }}"


def listed(attributes):
    return ", ".join(f"{name} = {value}" for name, value in attributes.items())


class Design:
    """Periodic and sporadic tasks on one CPU, at a load of 35% to 70%, with a queue and a lock."""

    def __init__(self, pick, count):
        self.unit = "us"
        self.cpu = {"kernel": pick.choice(["ideal", "freertos"]), "context_switch": pick.choice([0, 0, 10, 25])}
        self.protocol = pick.choice(["inherit", *PROTOCOLS])
        periods = sorted((pick.choice(PERIODS) for _ in range(count)), key=lambda each: each * pick.uniform(0.6, 1.6))
        if count > 20:
            periods, self.cpu["context_switch"] = [3 * period for period in periods], 0
        shares, load, step = [pick.uniform(1, 4) for _ in periods], pick.uniform(0.35, 0.7), pick.choice([1, 10])
        self.tasks = []
        for index, (period, share) in enumerate(zip(periods, shares, strict=True)):
            attributes = {"priority": step * (index + 1), "period": period}
            if pick.random() < 0.4:
                attributes["offset"] = pick.randrange(0, period, 100)
            if pick.random() < 0.2:
                attributes["jitter"] = pick.randrange(50, period // 10, 50)
            if index > 1 and pick.random() < 0.15:
                attributes = {
                    "priority": step * (index + 1),
                    "interarrival": f"uniform({period // 2}, {period * 3 // 2})",
                }
            shape = pick.choice(["constant", "uniform", "uniform", "normal", "modes"])
            self.tasks.append(Task(f"t{index}", attributes, Work(shape, period * load * share / sum(shares))))
        self._share_a_lock(pick)
        producer, consumer = sorted(pick.sample(range(count), 2), key=periods.__getitem__)
        self.capacity = max(round(periods[consumer] / periods[producer] * pick.uniform(1, 2.5)), 2)
        self.tasks[producer].statements.append("repeat (uniform(0, 3)) { send(items, timeout = 0); }")
        self.tasks[consumer].statements.append("while (recv(items, timeout = 0)) { execute 20; }")

    def _share_a_lock(self, pick):
        half = len(self.tasks) // 2
        self.waiter, holder = pick.choice(self.tasks[:half]), pick.choice(self.tasks[half + 1 :])
        for task, share in ((self.waiter, pick.uniform(0.2, 0.5)), (holder, pick.uniform(0.4, 0.8))):
            task.held = Work("uniform", task.work.mean * share)
            task.work.mean *= 1 - share
        self.waiter.recovery = Work("constant", self.waiter.held.mean * pick.uniform(0.3, 2))
        self.usual_timeout = max(round(holder.held.mean * pick.uniform(0.2, 0.7), -1), 10)
        self.waiter.timeout = pick.choice([None, int(self.usual_timeout)])

    def __str__(self):
        declarations = [
            f"settings(unit = {self.unit}, duration = 300ms);",
            f"cpu main({listed(self.cpu)});",
            f"queue items(capacity = {self.capacity});",
            f"semaphore lock(protocol = {self.protocol});",
        ]
        return "\n".join(map(str, declarations + self.tasks))


def plant(design, kind, pick):
    """Plants a fault, and gives the text of the system, that of its faulty model, and the fault's subject."""
    if kind in ("kernel", "timeout"):  # the kernels differ only in how a wait ends
        design.waiter.timeout = int(design.usual_timeout)
    model = deepcopy(design)
    subject = globals()[f"_{kind}"](design, model, pick)
    return str(design), str(model), subject


def _factor(pick, least, most):
    return pick.uniform(least, most) ** pick.choice([-1, 1])


def _periodic(model, pick):
    return pick.choice([task for task in model.tasks if "period" in task.attributes])


def _execution(system, model, pick):
    task = pick.choice(model.tasks)
    how, factor = pick.choice(["all", "one", "one", "shape"]), _factor(pick, 1.1, 1.8)
    if how == "shape":
        task.work.shape = pick.choice([each for each in ("constant", "uniform", "modes") if each != task.work.shape])
    else:
        works = [work for work in (task.work, task.held) if work]
        for work in works if how == "all" else [pick.choice(works)]:
            work.mean *= factor
    return task.name


def _priority(system, model, pick):
    task, other = pick.sample(model.tasks, 2)
    rises = other.attributes["priority"] < task.attributes["priority"]
    order = [each for each in model.tasks if each is not task]
    order.insert(order.index(other) + (not rises), task)
    for each, priority in zip(order, [each.attributes["priority"] for each in system.tasks], strict=True):
        each.attributes["priority"] = priority
    return task.name


def _period(system, model, pick):
    task = _periodic(model, pick)
    task.attributes["period"] = round(task.attributes["period"] * _factor(pick, 1.05, 2) / 100) * 100
    return task.name


def _offset(system, model, pick):
    task = _periodic(model, pick)
    period, offset = task.attributes["period"], task.attributes.get("offset", 0)
    task.attributes["offset"] = (offset + pick.randrange(period // 10, period * 9 // 10, 50)) % period
    return task.name


def _missing_task(system, model, pick):
    """Picks a task that shares nothing, since one that is missing with its lock or its queue is more than one fault."""
    plain = [task for task in model.tasks if not task.held and not task.statements]
    if plain:
        model.tasks.remove(task := pick.choice(plain))
    else:
        period = pick.choice(PERIODS)
        task = Task("extra", {"priority": 0, "period": period}, Work("uniform", period * pick.uniform(0.03, 0.1)))
        system.tasks.append(task)
    return task.name


def _capacity(system, model, pick):
    model.capacity = pick.choice([size for size in range(1, 2 * system.capacity + 1) if size != system.capacity])
    return "items"


def _protocol(system, model, pick):
    model.protocol = pick.choice([each for each in PROTOCOLS if each != system.protocol])
    return "lock"


def _timeout(system, model, pick):
    how = pick.choice(["other", "other", "lacking", "surplus"])
    if how == "other":
        model.waiter.timeout = round(system.usual_timeout * _factor(pick, 1.5, 4))
    else:
        (model if how == "lacking" else system).waiter.timeout = None
    return "lock"


def _kernel(system, model, pick):
    wrong = pick.choice([system, model])
    attribute = pick.choice(["kernel", "kernel", "tick", "tick" if system.protocol == "ceiling" else "scheduler"])
    other = "ideal" if wrong.cpu["kernel"] == "freertos" else "freertos"
    wrong.cpu[attribute] = {"kernel": other, "tick": 1000, "scheduler": "fifo"}[attribute]
    return "main"


def _overhead(system, model, pick):
    pick.choice([system, system, model]).cpu["context_switch"] += pick.randint(5, 60)
    return "main"


def _time_unit(system, model, pick):
    model.unit = "ms"
    return "settings"
