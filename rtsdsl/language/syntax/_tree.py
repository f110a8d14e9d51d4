"""A model as it was written, before names and types are known."""

from __future__ import annotations

from dataclasses import dataclass

from rtsdsl.base.errors import Place


@dataclass(frozen=True, eq=False)
class Node:
    place: Place


@dataclass(frozen=True, eq=False)
class Number(Node):
    text: str


@dataclass(frozen=True, eq=False)
class Path(Node):
    """A name, such as `left.control.response`, or a string."""

    parts: tuple[str, ...]
    quoted: bool = False

    def __str__(self) -> str:
        return ".".join(self.parts)


@dataclass(frozen=True, eq=False)
class Operation(Node):
    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Attribute(Node):
    name: str
    value: Expression


@dataclass(frozen=True, eq=False)
class Call(Node):
    function: Path
    arguments: tuple[Expression, ...]
    named: tuple[Attribute, ...]
    text: str


Expression = Number | Path | Operation | Call


@dataclass(frozen=True, eq=False)
class Block(Node):
    statements: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class If(Node):
    condition: Expression
    then: Node
    otherwise: Node | None


@dataclass(frozen=True, eq=False)
class Loop(Node):
    keyword: str
    control: Expression
    body: Node


@dataclass(frozen=True, eq=False)
class Section(Node):
    """`loop`, `no_preemption` or `no_interrupts`."""

    keyword: str
    body: Block


@dataclass(frozen=True, eq=False)
class Command(Node):
    """`execute`, `sleep`, `activate`, `break` or `return`."""

    keyword: str
    operand: Expression | None


@dataclass(frozen=True, eq=False)
class Assignment(Node):
    target: Path
    value: Expression


@dataclass(frozen=True, eq=False)
class Declaration(Node):
    kind: str
    name: str


@dataclass(frozen=True, eq=False)
class Value(Declaration):
    """A `param` or a `var`."""

    value: Expression


@dataclass(frozen=True, eq=False)
class Enum(Declaration):
    members: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class Entity(Declaration):
    """Whatever has attributes: settings, a cpu, a task, a queue..."""

    attributes: tuple[Attribute, ...] = ()
    body: Block | None = None


@dataclass(frozen=True, eq=False)
class Template(Declaration):
    """A procedure with its statements, or a module with its declarations."""

    parameters: tuple[Path, ...]
    body: tuple[Node, ...]
    defaults: tuple[Attribute, ...] = ()


@dataclass(frozen=True, eq=False)
class Instance(Declaration):
    module: Path
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Chain(Declaration):
    members: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class Property(Declaration):
    condition: Expression
    text: str


@dataclass(frozen=True, eq=False)
class Scenario(Declaration):
    changes: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Compare(Node):
    quantity: Expression
    within: Expression | None
    text: str


@dataclass(frozen=True, eq=False)
class Include(Node):
    """A file, or else the name of a library."""

    name: str
    is_library: bool


@dataclass(frozen=True, eq=False)
class Removal(Node):
    target: Path
