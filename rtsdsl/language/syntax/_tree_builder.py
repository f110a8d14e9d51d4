"""Builds the syntax tree, with one method for each rule of the grammar."""

from __future__ import annotations

import re
from typing import Any, TypeVar

from lark import Token, Tree

from rtsdsl.base.errors import ModelError, Place, Problem
from rtsdsl.language.syntax import _tree as syntax

# Every later stage recurses over the tree.
DEEPEST_NESTING = 120

_SPELLINGS = {"and": "&&", "or": "||", "not": "!"}

_Item = TypeVar("_Item")
_Attributes = tuple[syntax.Attribute, ...]
# A module's parameter comes with its default, if it has one.
_Parameter = tuple[syntax.Path, syntax.Attribute | None]


class TreeBuilder:
    """Turns Lark's tree into syntax nodes. It works bottom-up, so that no depth of nesting makes it recurse."""

    def __init__(self, text: str, file: str) -> None:
        self._text = text
        self._file = file
        self._lines = text.split("\n")

    def place(self, line: int, column: int) -> Place:
        return Place(self._file, line, column, self._lines[line - 1] if 0 < line <= len(self._lines) else "")

    def _at(self, token: Token) -> Place:
        return self.place(token.line or 1, token.column or 1)

    def _name(self, token: Token) -> syntax.Path:
        return syntax.Path(self._at(token), (str(token),))

    def _between(self, start: int | None, end: int | None) -> str:
        return " ".join(re.sub(r"//[^\n]*|/\*[\s\S]*?\*/", " ", self._text[start:end]).split())

    def build(self, tree: Tree[Token]) -> Any:
        """Return what the method of the tree's top rule gives, or fail if the tree is nested too deeply."""
        built: dict[int, tuple[Any, int]] = {}
        for subtree in tree.iter_subtrees():
            children = [built.pop(id(child), (child, 0)) for child in subtree.children]
            node = getattr(self, subtree.data)(*(child for child, _ in children))
            depth = 1 + max((depth for _, depth in children), default=0)
            if depth > DEEPEST_NESTING and isinstance(node, syntax.Node):
                cause = f"this is nested too deeply: more than {DEEPEST_NESTING} levels"
                raise ModelError(Problem(node.place, cause, "split it up with params, vars or procedures"))
            built[id(subtree)] = node, depth
        return built[id(tree)][0]

    def model(self, *items: _Item) -> tuple[_Item, ...]:
        return items

    attributes = attributes_or_values = parameters_with_defaults = model

    def group(self, item: _Item) -> _Item:
        return item

    query = override = group

    def parameters(self, *names: Token) -> tuple[syntax.Path, ...]:
        return tuple(map(self._name, names))

    def parameter(self, name: Token, default: syntax.Expression | None) -> _Parameter:
        return self._name(name), None if default is None else self.attribute(name, default)

    def attribute(self, name: Token, value: syntax.Expression) -> syntax.Attribute:
        return syntax.Attribute(self._at(name), str(name), value)

    def settings(self, keyword: Token, attributes: _Attributes | None) -> syntax.Entity:
        return syntax.Entity(self._at(keyword), "settings", "settings", attributes or ())

    def value(self, keyword: Token, name: Token, value: syntax.Expression) -> syntax.Value:
        return syntax.Value(self._at(name), str(keyword), str(name), value)

    def enum(self, name: Token, *members: Token) -> syntax.Enum:
        return syntax.Enum(self._at(name), "enum", str(name), self.parameters(*members))

    def entity(
        self, kind: Token, name: Token, attributes: _Attributes | None, body: syntax.Block | None = None
    ) -> syntax.Entity:
        return syntax.Entity(self._at(name), str(kind), str(name), attributes or (), body)

    def procedure(self, name: Token, parameters: tuple[syntax.Path, ...] | None, body: syntax.Block) -> syntax.Template:
        return syntax.Template(self._at(name), "procedure", str(name), parameters or (), body.statements)

    def module(
        self, name: Token, parameters: tuple[_Parameter, ...] | None, *declarations: syntax.Node
    ) -> syntax.Template:
        names = tuple(parameter for parameter, _ in parameters or ())
        defaults = tuple(default for _, default in parameters or () if default)
        return syntax.Template(self._at(name), "module", str(name), names, declarations, defaults)

    def instance(self, name: Token, module: Token, arguments: tuple[syntax.Expression, ...] | None) -> syntax.Instance:
        return syntax.Instance(self._at(name), "instance", str(name), self._name(module), arguments or ())

    def include(self, name: Token) -> syntax.Include:
        return syntax.Include(self._at(name), name.strip('"'), is_library=name.type == "NAME")

    def chain(self, name: Token, *members: syntax.Path) -> syntax.Chain:
        return syntax.Chain(self._at(name), "chain", str(name), members)

    def property(self, name: Token, colon: Token, condition: syntax.Expression, end: Token) -> syntax.Property:
        text = self._between(colon.end_pos, end.start_pos)
        return syntax.Property(self._at(name), "property", str(name), condition, text)

    def compare(
        self, keyword: Token, quantity: syntax.Expression, within: syntax.Expression | None, end: Token
    ) -> syntax.Compare:
        text = self._between(keyword.end_pos, end.start_pos)
        return syntax.Compare(self._at(keyword), quantity, within, text.rsplit(" within ", 1)[0])

    def scenario(self, name: Token, *changes: syntax.Node) -> syntax.Scenario:
        return syntax.Scenario(self._at(name), "scenario", str(name), changes)

    def removal(self, target: syntax.Path) -> syntax.Removal:
        return syntax.Removal(target.place, target)

    def block(self, opening: Token, *statements: syntax.Node) -> syntax.Block:
        return syntax.Block(self._at(opening), statements)

    def if_statement(
        self, keyword: Token, condition: syntax.Expression, then: syntax.Node, otherwise: syntax.Node | None = None
    ) -> syntax.If:
        return syntax.If(self._at(keyword), condition, then, otherwise)

    def loop(self, keyword: Token, control: syntax.Expression, body: syntax.Node) -> syntax.Loop:
        return syntax.Loop(self._at(keyword), str(keyword), control, body)

    def section(self, keyword: Token, body: syntax.Block) -> syntax.Section:
        return syntax.Section(self._at(keyword), str(keyword), body)

    def short_call(self, keyword: Token, *arguments: syntax.Expression) -> syntax.Call:
        """Build `yield;` or `sleep_until T;`, which are calls without their parentheses."""
        return syntax.Call(self._at(keyword), self._name(keyword), arguments, (), str(keyword))

    def command(self, keyword: Token, operand: syntax.Expression | None = None) -> syntax.Command:
        return syntax.Command(self._at(keyword), str(keyword), operand)

    def assignment(
        self, target: syntax.Path, operator: Token, value: syntax.Expression | None = None
    ) -> syntax.Assignment:
        if value is None or operator != "=":
            place = self._at(operator)
            value = syntax.Operation(place, operator[0], (target, value or syntax.Number(place, "1")))
        return syntax.Assignment(target.place, target, value)

    def conditional(
        self, condition: syntax.Expression, mark: Token, then: syntax.Expression, otherwise: syntax.Expression
    ) -> syntax.Operation:
        return syntax.Operation(self._at(mark), "?", (condition, then, otherwise))

    def binary(self, left: syntax.Expression, operator: Token, right: syntax.Expression) -> syntax.Operation:
        return syntax.Operation(self._at(operator), _SPELLINGS.get(operator, str(operator)), (left, right))

    def unary(self, operator: Token, operand: syntax.Expression) -> syntax.Operation:
        return syntax.Operation(self._at(operator), _SPELLINGS.get(operator, str(operator)), (operand,))

    def number(self, token: Token) -> syntax.Number:
        return syntax.Number(self._at(token), str(token))

    def path(self, first: Token, *others: Token) -> syntax.Path:
        quoted = first.type == "STRING"
        return syntax.Path(self._at(first), (first[1:-1] if quoted else str(first), *map(str, others)), quoted)

    def call(self, function: syntax.Path, *rest: Any) -> syntax.Call:
        *arguments, closing = rest
        place = function.place
        lines = self._lines[place.line - 1 : closing.line]
        length = sum(map(len, lines[:-1])) + len(lines) - 1 + closing.column - (place.column - 1)
        return syntax.Call(
            place,
            function,
            tuple(argument for argument in arguments if not isinstance(argument, syntax.Attribute)),
            tuple(argument for argument in arguments if isinstance(argument, syntax.Attribute)),
            self._between(closing.end_pos - length, closing.end_pos),
        )
