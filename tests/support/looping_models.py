"""Generates random models in the style of firmware, on every kernel.

They use few different times, so that many events coincide.
"""

import random
from pathlib import Path

from support.searching import highest

from rtsdsl.language.loading import load_model
from rtsdsl.language.model import MISSED_PERIOD_POLICIES
from rtsdsl.prediction.bounds import bounds_of
from rtsdsl.simulation import Plan, simulate_batches

COMMON = ["locks", "nesting", "sections", "holding_off", "set_up", "receives", "timers", "waits"]
RARE = ["switches", "second"]
# Each of these declares an object, waits for it in a loop, and ends that wait from another task.
CHANNELS = [
    ("queue o{0}(capacity = 4);", "recv(o{0}{1})", "send(o{0}, timeout = 0);"),
    ("semaphore o{0}(count = 0);", "take(o{0}{1})", "give(o{0});"),
    ("semaphore o{0}(count = 2, limit = 2);", "take(o{0}{1})", "give(o{0});"),
    ("flags o{0};", "wait_any(o{0}, 3{1})", "set(o{0}, choice(1, 2, 4));"),
    ("flags o{0};", "wait_all(o{0}, 3{1})", "set(o{0}, choice(1, 2, 3));"),
    ("message_buffer o{0}(capacity = 40);", "recv(o{0}{1})", "send(o{0}, 4, timeout = 0);"),
    ("", "wait_notify(clear = false{1})", "notify(t{0});"),
    ("", "suspend()", "resume(t{0});"),
]


def looping_model(seed):
    return _Writer(seed).text


def bounds_and_responses(seed, runs, budget=0):
    """Gives each bounded task's bound, and its longest response in plain runs and in a search."""
    model = load_model(Path("model.rts"), text=looping_model(seed))
    system = model.system()
    bounds = {each.name: each.bound for each in bounds_of(system) if each.bound is not None}
    found = {name: highest(model, f"{name}.response", budget) if budget else 0 for name in bounds}
    for seen in simulate_batches(system, Plan(runs, (system.duration,), seed), lambda batch: batch.observation):
        for name in bounds:
            ages = system.duration - seen.rows("unfinished", name)["release"]
            found[name] = max(found[name], seen.rows("jobs", name)["response"].max(initial=0), ages.max(initial=0))
    return {name: (bounds[name], found[name]) for name in bounds}


class _Writer:
    def __init__(self, seed):
        self.pick = pick = random.Random(seed)
        self.has = has = {name: pick.random() < (0.12 if name in RARE else 0.45) for name in COMMON + RARE}
        self.kernel = pick.choice(["ideal", "freertos", "freertos", "threadx", "zephyr", "linux"])
        self.count = pick.randint(2, 5)
        self.cpus = ["c0", "c1"][: 1 + has["second"]]
        self.locks = [f"s{index}" for index in range(pick.randint(1, 3))]
        self.lines = ["settings(unit = us, resolution = 1, duration = 1200);", "queue q(capacity = 2); flags f;"]
        for cpu in self.cpus:
            tick = pick.choice([0, 2, 5, 8])
            attributes = [f"kernel = {self.kernel}", f"tick = {tick}", f"context_switch = {int(has['switches'])}"]
            attributes += ["tick_cost = 1"] * (tick > 4 and pick.random() < 0.3)
            attributes += [f"time_slice = {pick.choice([0, 4])}"] * (pick.random() < 0.3)
            attributes += [f"timer_priority = {pick.randint(1, 5)}"] * (pick.random() < 0.4)
            self.lines.append(f"cpu {cpu}({', '.join(attributes)});")
        protocols = pick.choice([["inherit"]] * 3 + [["ceiling"], ["inherit", "inherit", "ceiling", "none"]])
        for lock in self.locks:
            order = ", waiters = arrival" * (pick.random() < 0.15)
            self.lines.append(f"semaphore {lock}(protocol = {pick.choice(protocols)}, recursive = true{order});")
        # These statements end another task's wait, and are still to be put into some later task.
        self.unplaced_signals = []
        for index in range(self.count):
            self._task(index)
        for index in range(has["timers"] * pick.randint(1, 2)):
            self._timer(index)
        while self.unplaced_signals:
            self._source(len(self.unplaced_signals))
        self.text = "\n".join(self.lines)

    def _period(self):
        return self.pick.randint(8, 25) * self.count * self.pick.choice([1, 1, 2, 3])

    def _maybe_signal(self):
        return self.unplaced_signals.pop() if self.unplaced_signals and self.pick.random() < 0.5 else ""

    def _source(self, index):
        pick, period, cpu = self.pick, self._period(), self.pick.choice(self.cpus)
        if pick.random() < 0.2:
            body = f"{self.unplaced_signals.pop()} sleep uniform({period}, {period + 9});"
            self.lines.append(f"environment e{index} {{ loop {{ {body} }} }}")
            return
        work = pick.choice(["execute 2;", "execute 1;", "no_interrupts { execute 3; }", "no_preemption { execute 2; }"])
        attributes = f"cpu = {cpu}, priority = {pick.randint(1, 3)}, period = {period}, offset = uniform(0, {period})"
        self.lines.append(
            f"interrupt i{index}({attributes}, jitter = {period // 2}) {{ {work} {self.unplaced_signals.pop()} }}"
        )

    def _timer(self, index):
        pick, period = self.pick, self._period()
        is_periodic = pick.random() < 0.7
        when = f"{'period' if is_periodic else 'delay'} = {period}, first = {pick.randint(0, period)}"
        body = pick.choice(["", f"execute {self._time()};", f"no_interrupts {{ execute {self._time()}; }}"])
        self.lines.append(f"timer m{index}({when}, cpu = {pick.choice(self.cpus)}) {{ {body} {self._maybe_signal()} }}")
        if not is_periodic or pick.random() < 0.2:
            self.unplaced_signals.append(pick.choice([f"start(m{index});", f"start(m{index}, {period // 2});"]))

    def _task(self, index):
        pick, has, period = self.pick, self.has, self._period()
        priority = pick.randint(-2 if has["holding_off"] else 1, 5)
        attributes = [f"priority = {priority}", f"cpu = {pick.choice(self.cpus)}"]
        attributes += [
            f"offset = {pick.choice([0, pick.randint(0, period), f'uniform(0, {period})', f'uniform(0, {period})'])}"
        ]
        attributes += [f"time_slice = {pick.randint(1, 6)}"] * (pick.random() < 0.15)
        attributes += ["policy = rr"] * (self.kernel == "linux" and pick.random() < 0.5)
        if has["holding_off"] and pick.random() < 0.4:
            attributes.append(pick.choice(["preemptible = false", f"threshold = {priority - pick.randint(1, 4)}"]))
        statements = [self._statement(self.locks, 0) for _ in range(pick.randint(1, 3))]
        statements.insert(pick.randint(0, len(statements)), self._maybe_signal())
        setup = ["var origin = now;"]
        if has["set_up"]:
            setup += pick.sample([f"execute {pick.randint(1, 20)};", f"sleep {pick.randint(1, period)};", ""], 2)
            pick.shuffle(setup)
        if pick.random() < 0.1:
            self.lines.append(f"task t{index}({', '.join(attributes)}, period = {period}) {{ {' '.join(statements)} }}")
            return
        statements.insert(pick.choice([0, len(statements), 1]), self._end(index, period))
        body = f"{' '.join(setup)} loop {{ {' '.join(statements)} }}"
        self.lines.append(f"task t{index}({', '.join(attributes)}) {{ {body} }}")

    def _end(self, index, period):
        pick = self.pick
        if self.has["receives"] and pick.random() < 0.5:
            declaration, wait, signal = pick.choice(CHANNELS)
            self.lines.append(declaration.format(index))
            self.unplaced_signals += [signal.format(index)] * pick.choice([1, 1, 2])
            if "{1}" in wait and pick.random() < 0.3:
                return f"if ({wait.format(index, f', timeout = {period}')}) execute 2; else execute 3;"
            return wait.format(index, "") + ";"
        if pick.random() < 0.3:
            return f"sleep {pick.choice([period, period // 2, f'uniform({period // 2}, {period})'])};"
        grids = ["", "", ", from = origin", f", first = {pick.randint(0, period)}", ", first = now + 3"]
        length = pick.choice([period] * 5 + [f"choice({period // 2}, {period})"])
        wait = f"sleep_until({length}{pick.choice(grids)}, missed = {pick.choice(MISSED_PERIOD_POLICIES)});"
        return wait if pick.random() < 0.9 else f"repeat (2) {{ execute 2; {wait} }}"

    def _time(self):
        most = self.pick.randint(1, 9)
        return self.pick.choice([f"{most}", f"{most}", f"choice(0, {most})", f"uniform(1, {most})"])

    def _statement(self, free, depth, may_wait=True):
        pick, has = self.pick, self.has
        verb = pick.choice(["work"] * 2 + ["locks"] * 4 + ["sections"] * 2 + ["waits"])
        holds = len(free) < len(self.locks)
        if verb == "locks" and has[verb] and may_wait and depth < 3 and free and (has["nesting"] or not holds):
            lock = pick.choice(free)
            inner = [other for other in free if other > lock]
            inside = " ".join(self._statement(inner, depth + 1) for _ in range(pick.randint(1, 2)))
            if pick.random() < 0.2:
                inside = f"take({lock}); {inside} give({lock}); execute 2;"
            if inner and has["nesting"] and pick.random() < 0.2:
                return f"take({lock}); execute 2; take({inner[0]}); give({lock}); execute 3; give({inner[0]});"
            if pick.random() < 0.75:
                return f"take({lock}); {inside} give({lock});"
            return f"if (take({lock}, timeout = {pick.randint(0, 6)})) {{ {inside} give({lock}); }} else execute 2;"
        if verb == "sections" and has[verb] and depth < 3:
            kind, inside = pick.choice(["no_preemption", "no_interrupts"]), self._statement(free, depth + 1, False)
            if may_wait and free and not holds and pick.random() < 0.2:  # it overlaps with a lock
                return f"take({free[0]}); execute 3; {kind} {{ give({free[0]}); {inside} }}"
            return f"{kind} {{ {inside} }}"
        if verb == "waits" and has[verb] and may_wait:
            polls = ["send(q, timeout = 0);", "recv(q, timeout = 0);", "set(f, 1);"]
            waits = [] if holds else [f"sleep {self._time()};"] * 3
            return pick.choice(["yield;", "yield;", *polls, *waits])
        return f"execute {self._time()};"
