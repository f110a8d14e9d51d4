"""Generates random models, both as text and as the reference simulator's objects. Times are microseconds."""

import random

from support.reference import Cpu, Queue, Reference, Semaphore, Task


class Generated:
    """Holds a random model. `text` is its source, and `reference_log` runs it on the reference simulator."""

    def __init__(self, seed, is_plain=False):
        """A plain model has one core that switches at no cost, no time slices, and only preemptible tasks."""
        self.random = pick = random.Random(seed)
        scheduler = pick.choice(["fixed_priority"] * 6 + ["edf", "edf", "fifo"])
        self.cpus = [
            Cpu(
                f"c{index}",
                pick.choice([1, 1, 1, 2, 3]),
                scheduler,
                pick.choice(["ideal", "ideal", "freertos", "freertos", "threadx", "zephyr", "linux"]),
                *(pick.choice([0, 0, 0, step]) for step in (4, 3, 1)),
            )
            for index in range(pick.choice([1, 1, 1, 2]))
        ]
        for cpu in self.cpus:
            cpu.time_slice = cpu.time_slice or pick.choice([0, None, None])
        if is_plain:
            first = self.cpus[0]
            self.cpus = [Cpu(first.name, 1, scheduler, first.kernel, first.tick, 0)]
        self._is_plain = is_plain
        protocols = ["none", "inherit", "inherit"] + ["ceiling"] * (scheduler == "fixed_priority")
        self.locks = [Semaphore(f"s{index}", 1, pick.choice(protocols)) for index in range(pick.randint(1, 3))]
        self.locks += [Semaphore("pool", 2, "none")] * pick.randint(0, 1)
        self.signal = Semaphore("signal", 0, "none")
        self.queues = [Queue(f"q{index}", pick.randint(1, 3)) for index in range(pick.randint(1, 2))]
        self.inbox = Queue("inbox", 2)
        self.tasks = [self._task(index) for index in range(pick.randint(3, 7))]
        for task in self.tasks:
            task.body = self._statements(task, self.locks, depth=0)
        for lock in self.locks:
            lock.ceiling = min((task.priority for task in self.tasks if _takes(task.body, lock)), default=0)
        self.text = self._text()

    def without_equals(self):
        """Give each task a priority of its own, which nothing changes."""
        for index, task in enumerate(self.tasks):
            task.priority, task.preemptible = 10 * task.priority + index, True
            task.body = _without_new_priorities(task.body)
        for lock in self.locks:
            lock.protocol = "none"
        self.text = self._text()
        return self

    def reference_log(self, duration):
        return Reference(self.cpus, self.tasks, [*self.locks, self.signal]).run(duration)

    def _task(self, index):
        pick = self.random
        kind = "task" if index < 2 else pick.choice(["task"] * 6 + ["interrupt", "environment"])
        task = Task(f"t{index}", kind, pick.randint(1, 4), [])
        if kind != "environment":
            task.cpu, task.deadline, task.preemptible = (
                pick.choice(self.cpus),
                pick.randint(10, 60),
                pick.random() < 0.9 or self._is_plain,
            )
        if index == 2 and pick.random() < 0.5:
            task.trigger = self.inbox
        elif index != 3 or pick.random() < 0.5:
            task.period, task.offset = pick.randint(20, 70), pick.randint(0, 25)
        return task

    def _statements(self, task, locks, depth):
        return [each for _ in range(self.random.randint(1, 4 - depth)) for each in self._statement(task, locks, depth)]

    def _statement(self, task, locks, depth):
        pick = self.random
        verb = pick.choice(["execute"] * 5 + ["take"] * 4 + ["send", "send", "recv", "sleep", "priority", "other"])
        timeout = 0 if task.kind == "interrupt" else pick.choice([0, pick.randint(1, 6), pick.randint(1, 15)])
        patient = timeout if task.kind == "interrupt" or pick.random() < (0.4 if verb == "take" else 0.9) else None
        work = [("execute", pick.randint(1, 4))] if task.cpu else []
        if verb == "take" and task.kind == "task" and locks and depth < 3:
            lock = pick.choice(locks)
            inside = self._statements(task, [other for other in locks if other is not lock], depth + 1)
            return [("take", lock, patient, [*inside, ("give", lock)], work)]
        if verb == "send":
            queue = pick.choice(self.queues + [self.inbox] * (task.trigger is None and task.period is not None))
            return [("send", queue, patient, [], [], pick.randint(0, 9))]
        if verb == "recv":
            return [("recv", pick.choice(self.queues), patient, [("if_odd", work)], [])]
        if verb == "sleep" and task.kind != "interrupt":
            return [("sleep", pick.randint(1, 8))]
        if verb == "priority":
            return [("priority", pick.choice([each for each in self.tasks if each.cpu]), pick.randint(1, 4))]
        if verb == "other" and task.period:
            target = pick.choice([each for each in self.tasks if each is not task and not each.trigger])
            activation = [("activate", target)] * (target.period is None)
            return pick.choice([activation, [("give", self.signal)], [("take", self.signal, timeout, work, [])]])
        return work

    def _text(self):
        lines = ["settings(unit = us);"]
        for cpu in self.cpus:
            lines.append(
                f"cpu {cpu.name}({_attributes(cpu, 'cores scheduler kernel tick time_slice context_switch')});"
            )
        lines += [f"queue {queue.name}(capacity = {queue.capacity});" for queue in (*self.queues, self.inbox)]
        lines += [
            f"semaphore {each.name}({_attributes(each, 'count protocol')});" for each in (*self.locks, self.signal)
        ]
        for task in self.tasks:
            names = (
                "priority trigger" + " period offset" * bool(task.period) + " cpu deadline preemptible" * bool(task.cpu)
            )
            lines.append(f"{task.kind} {task.name}({_attributes(task, names)}) {_block(task.body)}")
        return "\n".join(lines)


def _takes(body, lock):
    return any(each[0] == "take" and (each[1] is lock or _takes(each[3], lock)) for each in body)


def _without_new_priorities(body):
    kept = (statement for statement in body if statement[0] != "priority")
    return [tuple(_without_new_priorities(part) if type(part) is list else part for part in each) for each in kept]


def _attributes(owner, names):
    values = {name: getattr(owner, name) for name in names.split()}
    return ", ".join(f"{k} = {str(getattr(v, 'name', v)).lower()}" for k, v in values.items() if v is not None)


def _block(body):
    return "{ " + " ".join(_statement_text(*each) for each in body) + " }"


def _statement_text(verb, first, *rest):
    if verb in ("execute", "sleep", "activate"):
        return f"{verb} {getattr(first, 'name', first)};"
    if verb == "give":
        return f"give({first.name});"
    if verb == "priority":
        return f"{first.name}.priority = {rest[0]};"
    if verb == "if_odd":
        return f"if (message % 2 == 1) {_block(first)}"
    timeout, then, otherwise, *value = rest
    arguments = [first.name, *map(str, value)] + [f"timeout = {timeout}"] * (timeout is not None)
    return f"if ({verb}({', '.join(arguments)})) {_block(then)} else {_block(otherwise)}"
