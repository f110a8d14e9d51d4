"""Generates random models with draws, most of which response-time analysis can bound.

They use few different times, so that many events coincide.
"""

import random
from pathlib import Path

from support.searching import highest

from rtsdsl.language.loading import load_model
from rtsdsl.prediction.bounds import bounds_of

FEATURES = ["locks", "nesting", "waits", "releases", "priorities", "loops", "unpreemptible", "interrupts", "jitter"]


def timed_model(seed):
    return _Writer(seed).text


def bounds_and_search_results(seed, budget):
    """Pairs each bound with the longest response that a search finds when it does not know of the bound."""
    model = load_model(Path("model.rts"), text=timed_model(seed))
    bounded = [each for each in bounds_of(model.system()) if each.bound is not None]
    return [(each.bound, highest(model, f"{each.name}.response", budget)) for each in bounded]


class _Writer:
    def __init__(self, seed):
        self.pick = pick = random.Random(seed)
        # Each model has a few features in plenty, since all at once would only be refused.
        self.has = {name: pick.random() < (0.7 if name == "locks" else 0.35) for name in FEATURES}
        self.cpus = [f"c{index}" for index in range(pick.choice([1, 1, 1, 2]))]
        protocols = pick.choice([["inherit"], ["inherit"], ["ceiling"], ["inherit", "ceiling", "none"]])
        scheduler = "fifo" if "ceiling" not in protocols and pick.random() < 0.05 else "fixed_priority"
        self.locks = {f"s{index}": pick.choice(protocols) for index in range(pick.randint(1, 3))}
        self.count = pick.randint(2, 6)
        self.triggered = self.has["releases"] and pick.random() < 0.5
        lines = [f"settings(unit = us, resolution = {pick.choice([1, 1, 1, 2])}, duration = 1500);"]
        for cpu in self.cpus:
            options = {"tick": [0, 0, 3], "time_slice": [0] * 5 + [2], "context_switch": [0] * 4 + [1]}
            options |= {
                "speed": [1] * 5 + [0.7, 1.5],
                "kernel": ["ideal", "ideal", "freertos"],
                "cores": [1] * 40 + [2],
            }
            attributes = ", ".join(f"{name} = {pick.choice(values)}" for name, values in options.items())
            lines.append(f"cpu {cpu}(scheduler = {scheduler}, {attributes});")
        lines += [f"semaphore {name}(protocol = {protocol});" for name, protocol in self.locks.items()]
        lines.append("queue q(capacity = 2); queue inbox(capacity = 3); semaphore signal(count = 0); var shared = 1;")
        lines += [self._task(index) for index in range(self.count)]
        if self.has["releases"]:
            lines.append(f"environment world(interarrival = uniform(90, 200), jitter = 30) {{ {self._release(-1)} }}")
        self.text = "\n".join(lines)

    def _task(self, index):
        pick, has = self.pick, self.has
        kind = "interrupt" if has["interrupts"] and pick.random() < 0.3 else "task"
        attributes = [f"priority = {pick.randint(1, 6)}", f"cpu = {pick.choice(self.cpus)}"]
        attributes += ["preemptible = false"] * (has["unpreemptible"] and pick.random() < 0.4)
        attributes += [f"scale = {pick.choice([0.5, 1.3])}"] * (pick.random() < 0.1)
        gap = pick.randint(8, 25) * self.count * pick.choice([1, 1, 2, 3])
        if index == self.count - 1 and self.triggered:
            attributes.append("trigger = inbox")
        elif not (has["releases"] and index and pick.random() < 0.2):
            attributes.append(pick.choice([f"period = {gap}", f"interarrival = uniform({gap}, {2 * gap})"]))
            attributes.append(f"offset = uniform(0, {gap})")
            attributes += [f"jitter = {pick.randint(0, gap * pick.choice([1, 1, 3]))}"] * has["jitter"]
        body = self._block(index, kind == "task", list(self.locks), 0)
        if has["priorities"] and attributes[-1].startswith("offset") and f"period = {gap}" in attributes:
            body = f"{{ t{index}.period = uniform({gap // 2}, {gap}); {body[1:]}"
        return f"{kind} t{index}({', '.join(attributes)}) {body}"

    def _time(self):
        most = self.pick.randint(1, 9)
        others = [f"choice(0, {most})", f"normal(3, 2, max = {most})", f"min(shared, {most}) * 1us"]
        return self.pick.choice([f"{most}", f"{most}", f"uniform(0, {most})", f"uniform(1, {most})", *others])

    def _release(self, index):
        target = self.pick.randint(index + 1, self.count)
        if target == self.count - 1 and self.triggered:
            return "send(inbox, timeout = 0);"
        return f"activate t{target};" if target < self.count else ""

    def _block(self, index, may_wait, free, depth):
        statements = (
            self._statement(index, may_wait, free, depth) for _ in range(self.pick.randint(1, 3 - depth // 2))
        )
        return f"{{ {' '.join(statements)} }}"

    def _statement(self, index, may_wait, free, depth):
        pick, has = self.pick, self.has
        verb = pick.choice(["work"] * 3 + ["locks"] * 3 + ["waits", "releases", "priorities", "loops"])
        holds = len(free) < len(self.locks)
        if not has.get(verb) or depth > 2:
            return f"execute {self._time()};"
        if verb == "locks" and may_wait and free and (has["nesting"] or not holds):
            lock = pick.choice(free)
            inner = [other for other in free if other > lock or (other != lock and pick.random() < 0.1)]
            inside = self._block(index, may_wait, inner, depth + 1)
            if inner and has["nesting"] and pick.random() < 0.3:
                return f"take({lock}); execute 2; take({inner[0]}); give({lock}); execute 3; give({inner[0]});"
            if pick.random() < 0.7:
                return f"take({lock}); {inside} give({lock});"
            return f"if (take({lock}, timeout = {pick.randint(0, 6)})) {{ {inside} give({lock}); }} else execute 2;"
        if verb == "waits" and (not holds or pick.random() < 0.1):
            timeout = f"timeout = {pick.randint(0, 5) * may_wait}"
            steps = [f"send(q, {timeout});", f"recv(q, {timeout});", f"take(signal, {timeout});", "give(signal);"]
            return pick.choice(steps + [f"sleep {self._time()};"] * 3 * may_wait)
        if verb == "releases":
            return self._release(index)
        if verb == "priorities":
            return f"t{pick.randrange(self.count)}.priority = {pick.randint(1, 6)};" * (pick.random() < 0.5)
        if verb == "loops":
            inside = self._block(index, may_wait, free, depth + 1)
            leave = "" if holds else "if (chance(0.2)) { execute 4; return; }"
            repeated = f"repeat (uniform(0, 3)) {{ {inside} if (chance(0.3)) {{ execute 1; break; }} }}"
            return pick.choice([repeated, f"if (chance(0.1)) {inside} else shared += 1; {leave}"])
        return f"execute {self._time()};"
