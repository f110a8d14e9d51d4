"""Writes the environment that moves messages: a handler for the end of each leg.

Every part serves in order of arrival, so when a message enters one, the time at which it will leave is known. It is
worked out from the time at which the part is next free, and the handler for the leg's end is posted for that time.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rtsdsl.base.errors import Place
from rtsdsl.base.units import LONGEST_TIME, UNITS
from rtsdsl.language.checking.networks._components import Bus, Inbox, Part, Sender, Slot, Station, Wire
from rtsdsl.language.model._constant_folding import operation
from rtsdsl.language.model._system import (
    AHEAD,
    LOST,
    NETWORK_TASK,
    Assign,
    Constant,
    Dispatch,
    Draw,
    Expression,
    Handler,
    If,
    Loop,
    Mark,
    Message,
    Post,
    Reading,
    Request,
    Statement,
    Task,
    Type,
    Variable,
)

_Code = list[Statement]


@dataclass(frozen=True)
class Journey:
    message: Message
    # One for each leg. The first is a Sender.
    parts: Sequence[Part]


def carrier_of(journeys: Sequence[Journey], slots: Mapping[tuple[str, str], Slot]) -> Task:
    place = journeys[0].parts[0].place
    state: dict[str, Variable] = {}
    writers = [_Writer(journey, slots, state, rank) for rank, journey in enumerate(journeys, -len(journeys))]
    handlers = tuple(handler for writer in writers for handler in writer.handlers())
    zero, first = Constant(Type.TIME, place, 0), writers[0]
    body = (
        *(Assign(place, variable, zero) for variable in state.values()),
        *(post for writer in writers for post in writer.first_posts()),
        Loop(place, Constant(Type.BOOLEAN, place, 1), (Dispatch(place, first.number, first.value, handlers),)),
    )
    once = Constant(Type.TIME, place, LONGEST_TIME)
    return Task(NETWORK_TASK, "environment", place, None, zero, body, interarrival=once)


class _Writer:
    """Writes the code of one message. `state` gathers the variables that are 0 when a run begins."""

    def __init__(
        self, journey: Journey, slots: Mapping[tuple[str, str], Slot], state: dict[str, Variable], rank: int
    ) -> None:
        assert isinstance(journey.parts[0], Sender)
        self._sender, self._parts, self._legs = journey.parts[0], journey.parts, journey.message.legs
        self._slots, self._state, self._rank = slots, state, rank
        self._name, self._place = self._sender.name, self._sender.place
        self._now = Reading(Type.TIME, self._place, "now")
        self.number, self.value = (
            Variable(Type.INTEGER, self._place, f"{NETWORK_TASK} {x}") for x in ("number", "value")
        )

    def first_posts(self) -> _Code:
        sender = self._sender
        return [self._post_release(sender.offset or self._time(0))] if sender.period or sender.interarrival else []

    def handlers(self) -> list[Handler]:
        sender, place = self._sender, self._place
        sent = self._variable(f"{self._name} sent")
        counting = [Assign(place, self.number, sent), Assign(place, sent, self._of("+", sent, 1))]
        handlers = [Handler(place, self._name, (*counting, *self._after(0)))]
        if gap := self._time(sender.period) if sender.period else sender.interarrival:
            jitter = Draw(Type.TIME, place, "uniform", (self._time(0), self._time(sender.jitter)))
            send = self._post(self._name, self._of("+", self._now, jitter) if sender.jitter else self._now, self._rank)
            again = self._post_release(self._of("+", self._now, gap))
            handlers.append(Handler(place, f"{self._name} release", (send, again)))
        for number, part in enumerate(self._parts):
            if number and not isinstance(part, Inbox):
                handlers.append(Handler(place, self._handler(number), tuple(self._after(number))))
        return handlers

    def _handler(self, leg: int) -> str:
        """Named by its part, so that its random streams stay when the route changes elsewhere."""
        return f"{self._name} after {self._parts[leg].name}"

    def _post(self, handler: str, time: Expression, rank: int = 0, place: Place | None = None) -> Post:
        return Post(place or self._place, handler, time, self.number, self.value, rank)

    def _post_release(self, time: Expression) -> Post:
        return Post(self._place, f"{self._name} release", time, self._time(0), self._time(0), self._rank)

    def _after(self, leg: int) -> _Code:
        code: _Code = [Mark(self._place, self._name, leg, self._now, self.number)]
        for child in (number for number in range(leg + 1, len(self._legs)) if self._legs[number].parent == leg):
            code += self._enter(child, self._parts[child])
        return code

    def _enter(self, leg: int, part: Part) -> _Code:
        if isinstance(part, Wire):
            return self._wire(leg, part)
        if isinstance(part, Bus):
            return self._bus(leg, part)
        if isinstance(part, Station) and part.service:
            free = self._variable(f"{part.name} free")
            served = Assign(part.place, free, self._of("+", self._of("max", self._now, free), part.service))
            return [served, *self._leave(leg, free, part.delay)]
        if isinstance(part, Station | Sender):
            return self._leave(leg, self._now, part.delay)
        return self._deliver(leg, part)

    def _leave(self, leg: int, since: Expression, delay: Expression | None, line: str | None = None) -> _Code:
        """A drawn delay lets nothing overtake in its line: by default, that of this message's own instances."""
        place, handler = self._parts[leg].place, self._handler(leg)
        time = since if delay is None else self._of("+", since, delay)
        if delay is None or isinstance(delay, Constant):
            return [self._post(handler, time, place=place)]
        last = self._variable(f"{line or handler} last")
        return [Assign(place, last, self._of("max", time, last)), self._post(handler, last, place=place)]

    def _wire(self, leg: int, wire: Wire) -> _Code:
        """A message that is lost on the way has taken its time on the wire; one that finds the buffer full has not."""
        place, line = wire.place, f"{wire.name} into {wire.into}"
        free = self._variable(f"{line} free")
        lost = (Mark(place, self._name, leg, self._time(LOST), self.number),)
        code = self._leave(leg, self._now if wire.rate is None else free, wire.delay, line)
        if wire.loss:
            chance = Draw(Type.BOOLEAN, place, "chance", (Constant(Type.REAL, place, wire.loss),))
            code = [If(place, chance, lost, tuple(code))]
        if wire.rate is None:
            return code
        byte = 8 * UNITS["s"] / wire.rate
        length = min(round((self._sender.size + wire.overhead) * byte), LONGEST_TIME)
        code = [Assign(place, free, self._of("+", self._of("max", self._now, free), length)), *code]
        if wire.buffer is None:
            return code
        # Each length is rounded to a nanosecond, which must not cost a message that just fits.
        room = min(round((wire.buffer + 0.5) * byte), LONGEST_TIME) - length
        is_full = operation(Type.BOOLEAN, place, ">", self._of("-", free, self._now), self._time(room))
        return [If(place, is_full, lost, tuple(code))]

    def _bus(self, leg: int, bus: Bus) -> _Code:
        slot = self._slots[bus.name, self._name]
        if not bus.exact:
            wait = Draw(Type.TIME, bus.place, "uniform", (self._time(0), self._time(slot.cycle)))
            return self._leave(leg, self._now, self._of("+", wait, bus.slot))
        free = self._variable(f"{bus.name} of {slot.owner} free")
        earliest = self._of("max", self._now, free)
        cycles = self._of("/", self._of("+", earliest, slot.cycle - 1 - slot.phase), slot.cycle)
        end = self._of("+", self._of("*", cycles, slot.cycle), slot.phase + bus.slot)
        return [Assign(bus.place, free, end), *self._leave(leg, free, None)]

    def _deliver(self, leg: int, queue: Part) -> _Code:
        """A network cannot wait for room in a queue."""
        place = queue.place
        last, ahead = (self._variable(f"{queue.name} {what}") for what in ("last", "ahead"))
        is_later = operation(Type.BOOLEAN, place, "!=", last, self._now)
        delivered = (
            If(place, is_later, (Assign(place, last, self._now), Assign(place, ahead, self._time(0))), ()),
            Mark(place, self._name, leg, self._now, self._of("+", self.number, ahead)),
            Assign(place, ahead, self._of("+", ahead, AHEAD)),
        )
        send = Request(Type.BOOLEAN, place, "send", queue.name, self.value, self._time(0))
        return [If(place, send, delivered, (Mark(place, self._name, leg, self._time(LOST), self.number),))]

    def _variable(self, name: str) -> Variable:
        return self._state.setdefault(name, Variable(Type.TIME, self._place, f"{NETWORK_TASK} {name}"))

    def _time(self, nanoseconds: int) -> Constant:
        return Constant(Type.TIME, self._place, nanoseconds)

    def _of(self, operator: str, left: Expression, right: Expression | int) -> Expression:
        return operation(Type.TIME, self._place, operator, left, self._time(right) if isinstance(right, int) else right)
