"""Defines the syntax tree, which holds a model as it was written, before names and types are known."""

from __future__ import annotations

from dataclasses import dataclass

from rtsdsl.base.errors import Place


@dataclass(frozen=True, eq=False)
class Node:
    """The base of all nodes. Nodes compare by identity."""

    place: Place


@dataclass(frozen=True, eq=False)
class Number(Node):
    """A number as it was written, with its unit if it has one."""

    text: str


@dataclass(frozen=True, eq=False)
class Path(Node):
    """A dotted name such as `left.control.response`, or a string in quotes."""

    parts: tuple[str, ...]
    quoted: bool = False

    def __str__(self) -> str:
        return ".".join(self.parts)


@dataclass(frozen=True, eq=False)
class Operation(Node):
    """An operator with its one, two or three operands."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Attribute(Node):
    """A `name = value` in a declaration or among the arguments of a call."""

    name: str
    value: Expression


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A call of a function, a procedure or the kernel. `text` is the call as it was written."""

    function: Path
    arguments: tuple[Expression, ...]
    named: tuple[Attribute, ...]
    text: str


Expression = Number | Path | Operation | Call


@dataclass(frozen=True, eq=False)
class Block(Node):
    """A sequence of statements in braces."""

    statements: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class If(Node):
    """An `if` statement, with or without an `else`."""

    condition: Expression
    then: Node
    otherwise: Node | None


@dataclass(frozen=True, eq=False)
class Loop(Node):
    """A `while` or `repeat` statement."""

    keyword: str
    control: Expression
    body: Node


@dataclass(frozen=True, eq=False)
class Section(Node):
    """A block after `loop`, `no_preemption` or `no_interrupts`."""

    keyword: str
    body: Block


@dataclass(frozen=True, eq=False)
class Command(Node):
    """An `execute`, `sleep`, `activate`, `break` or `return` statement."""

    keyword: str
    operand: Expression | None


@dataclass(frozen=True, eq=False)
class Assignment(Node):
    """An assignment in a body, a scenario or an override. `x += 1` and `x++` become `x = x + 1`."""

    target: Path
    value: Expression


@dataclass(frozen=True, eq=False)
class Declaration(Node):
    """The base of the nodes that declare a name."""

    kind: str
    name: str


@dataclass(frozen=True, eq=False)
class Value(Declaration):
    """The declaration of a `param` or a `var`."""

    value: Expression


@dataclass(frozen=True, eq=False)
class Enum(Declaration):
    """The declaration of an `enum`, whose members count from 0."""

    members: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class Entity(Declaration):
    """The declaration of anything that has attributes, such as the settings, a CPU, a task or a queue."""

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
    """The declaration of an instance of a module, with its arguments."""

    module: Path
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Chain(Declaration):
    """The declaration of a chain, with its members in order."""

    members: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class Property(Declaration):
    """The declaration of a property. `text` is its condition as it was written."""

    condition: Expression
    text: str


@dataclass(frozen=True, eq=False)
class Scenario(Declaration):
    """The declaration of a scenario, whose changes are declarations, assignments and removals."""

    changes: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Compare(Node):
    """A `compare`, with its tolerance if it has one. `text` is its quantity as it was written."""

    quantity: Expression
    within: Expression | None
    text: str


@dataclass(frozen=True, eq=False)
class Include(Node):
    """An `include` of a file or of a library."""

    name: str
    is_library: bool


@dataclass(frozen=True, eq=False)
class Removal(Node):
    """A `remove` in a scenario."""

    target: Path
