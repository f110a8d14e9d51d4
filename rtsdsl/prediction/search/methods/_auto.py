"""Our own climb. It starts from extremes, changes the draws nearest to the peak, and walks up to cliff edges."""

from __future__ import annotations

import math
from operator import attrgetter

import numpy as np

from rtsdsl.base.arrays import Integers
from rtsdsl.prediction.search.methods._evaluator import Trials
from rtsdsl.simulation import CHOICE, ENDS, EVEN, HIGHEST, LAST, LOWEST, NATURAL, STREAM, TIME

# A climb ends when it has gained nothing for this many simulations, plus as many as its last gain took.
_PATIENCE = 250
_STARTS = (30, 1, 10, 3)
_MIXES = 32


def auto(trials: Trials) -> None:
    _Climber(trials).climb()


class _Climber:
    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._share, self._pick = trials.random.random, trials.random.choice
        roles = [name.rstrip("0123456789 ").rpartition(" ")[2] for name in trials.streams]
        self._is_jitter = np.array([role == "jitter" for role in roles])
        # The most work, at the shortest distances.
        self._heavy = np.array([LOWEST if role in ("jitter", "offset", "interarrival") else HIGHEST for role in roles])
        self._mixes = [self._mix() for _ in range(_MIXES)]
        first: list[np.ndarray | int] = [self._heavy, HIGHEST, LOWEST] if trials.number == 0 else []
        starts = [*first, *self._mixes[: _STARTS[trials.number % len(_STARTS)]]]
        self._current = max((trials.attempt(leans=leans) for leans in starts), key=attrgetter("value"))
        self._gained_at = trials.climb.simulations
        self._streams = self._streams_in_use()
        # Streams in which a change has paid, once for each time.
        self._fruitful: list[int] = []

    def _mix(self) -> np.ndarray:
        """A lean for each stream: the heavy one for some share of them."""
        others = self._pick([(EVEN,), (ENDS,), (NATURAL, EVEN, ENDS, LOWEST, HIGHEST)])
        share = self._pick([0, 0.3, 0.6, 0.9])
        return np.array([lean if self._share() < share else self._pick(others) for lean in self._heavy], np.uint8)

    def _streams_in_use(self) -> list[int]:
        current = self._current
        return np.flatnonzero(np.bincount(current.tape[STREAM, : current.draws_until(current.end)])).tolist()

    def climb(self) -> None:
        climb = self._trials.climb
        while climb.simulations < 2 * self._gained_at + _PATIENCE:
            move = self._share()
            if not self._streams:
                self._attempt(self._script())
            elif move < 0.25:
                self._slide()
            else:
                script = self._script()
                changes = 1 if move < 0.7 else 2 if move < 0.9 else 4
                streams = [self._change(script) for _ in range(changes)]
                if self._attempt(script) > 0:
                    self._fruitful += streams

    def _script(self) -> Integers:
        """With room for the peak to grow. The rest of the run is drawn anew each time, so it explores at no cost."""
        current = self._current
        return current.tape[:, : current.draws_until(2 * current.end - current.begin)].copy()

    def _attempt(self, script: Integers) -> int:
        """The sign of the gain. An equal instance is taken too, so that the climb drifts across plateaus."""
        trial = self._trials.attempt(script, self._pick(self._mixes))
        before = self._current
        if trial.value < before.value:
            return -1
        self._current = trial
        if trial.value > before.value or trial.end != before.end:
            self._streams = self._streams_in_use()
        if trial.value > before.value:
            self._gained_at = self._trials.climb.simulations
        return int(trial.value > before.value)

    def _spread(self, most: float) -> int:
        """From 1 to `most`, with each order of magnitude as likely as another."""
        return int(math.exp(self._share() * math.log(most + 1)))

    def _rows(self, script: Integers) -> tuple[int, Integers]:
        """A stream, so that a rare draw gets as much attention as a frequent one; and its draws, from the peak back."""
        stream = self._pick(self._fruitful if self._fruitful and self._share() < 0.3 else self._streams)
        used = self._current.draws_until(self._current.end)
        return stream, (script[STREAM, :used] == stream).nonzero()[0][::-1]

    def _change(self, script: Integers) -> int:
        """Gives the stream that it chose."""
        stream, rows = self._rows(script)
        move = self._share()
        if move < 0.05:
            self._align(script)
        elif move < 0.12:
            self._load(script)
        elif len(rows) and move < 0.45:
            first = self._spread(len(rows)) - 1 if move < 0.3 else 0
            rows = rows[first : first + self._spread(len(rows)) + 1]
            script[CHOICE, rows] = script[LAST, rows] * self._pick((0, 1, 1, self._share()))
        elif len(rows):
            row = rows[self._spread(len(rows)) - 1]
            choice, last = script.item(CHOICE, row), script.item(LAST, row)
            other = self._pick((0, last)) if move < 0.7 else choice
            script[CHOICE, row] = other if other != choice else (choice + 1 + int(self._share() * last)) % (last + 1)
        return stream

    def _align(self, script: Integers) -> None:
        """Jitter releases every job as near to the peak's beginning as it can, as at a critical instant."""
        rows = self._is_jitter[script[STREAM]].nonzero()[0]
        begin = self._current.begin
        own = rows[script[TIME, rows] + script[CHOICE, rows] * self._trials.resolution == begin]
        if len(own) and self._share() < 0.5:
            begin += int(script[LAST, own[0]] - script[CHOICE, own[0]]) * self._trials.resolution
        script[CHOICE, rows] = (begin - script[TIME, rows]) // self._trials.resolution

    def _load(self, script: Integers) -> None:
        """Every draw is heavy, through the peak and for some time before it."""
        current = self._current
        first = current.draws_until(current.begin - 1)
        first -= self._spread(first + 1) - 1
        rows = first + (~self._is_jitter[script[STREAM, first:]]).nonzero()[0]
        script[CHOICE, rows] = script[LAST, rows] * (self._heavy[script[STREAM, rows]] == HIGHEST)

    def _slide(self) -> None:
        """Step one draw, or two together. While that pays the step doubles, and then it halves down to the edge."""
        script = self._script()
        steps = []
        for _ in range(1 if self._share() < 0.6 else 2):
            stream, rows = self._rows(script)
            if len(rows):
                back = self._spread(len(rows)) - 1
                choice, last = script.item(CHOICE, rows[back]), script.item(LAST, rows[back])
                sign = 1 if choice == 0 else -1 if choice == last else self._pick((-1, 1))
                steps.append((stream, len(rows) - 1 - back, sign, last))
        size, has_paid, is_growing = self._spread(min((last for *_, last in steps), default=1)), False, True
        while size:
            for stream, turn, sign, _ in steps:
                script[CHOICE, (script[STREAM] == stream).nonzero()[0][turn : turn + 1]] += sign * size
            gain = self._attempt(script)
            if gain > 0 and not has_paid:
                self._fruitful += [stream for stream, *_ in steps]
            has_paid, is_growing = has_paid or gain > 0, is_growing and gain > 0
            if not has_paid or gain == 0:
                return
            size, script = min(2 * size, 2**61) if is_growing else size // 2, self._script()
