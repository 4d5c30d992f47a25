"""Translate an expression in R's notation to Python, with every name replaced by an alias."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from vcm import limits
from vcm.errors import VCMError
from vcm.formula.lexer import Node, Nodes, is_call, tokenise, walk
from vcm.formula.rules_1.functions import FACTOR_MAKERS, METHODS

# Python's and, or and not bind as R's &, | and ! do; they become elementwise afterwards.
_OPERATORS = {
    "^": "**",
    "%%": "%",
    "%/%": "//",
    "%in%": "in",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
}
_BRACKETS = {"(": "({})", "[": "[{}]", "{": "({})"}


@dataclass(frozen=True)
class Use:
    """A name in an expression: whether it is called, in backticks, or made into a factor."""

    name: str
    called: bool = False
    quoted: bool = False
    as_labels: bool = False


# Gives the Python code for a name. Aliases of stateful functions start with "_stateful".
Resolver = Callable[[Use], str]


def translate(code: str, resolve: Resolver) -> tuple[ast.Expression, int]:
    """The expression's tree, and how many entries it needs in the list ``_states``."""
    nodes = tokenise(code)
    limits.require_within(
        sum(map(len, walk(nodes))),
        limits.EXPRESSION_TOKENS,
        "Tokens in one expression",
        "Compute it as a column first.",
    )
    code = _python(nodes, resolve)
    rewriter = _Rewriter()
    try:
        tree = ast.fix_missing_locations(rewriter.visit(ast.parse(code, mode="eval")))
    except RecursionError as error:
        raise VCMError(f"{code[:40]}... is too long. Compute it as a column first.") from error
    except (SyntaxError, ValueError, OverflowError) as error:
        raise VCMError(f"{code} is not a valid expression.") from error
    return tree, rewriter.states


def forbidden_attribute(tree: ast.Expression) -> str | None:
    """The first attribute outside the allow-list. With every name an alias, no other way out."""
    names = (node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return next((name for name in names if name not in METHODS), None)


def _python(nodes: Nodes, resolve: Resolver, in_factor: bool = False) -> str:
    words, index = [], 0
    while index < len(nodes):
        node = nodes[index]
        before = nodes[index - 1] if index else None
        after = nodes[index + 1] if index + 1 < len(nodes) else None
        if is_call(nodes[index : index + 2], "Q") and after and len(after.children) == 1:
            words.append(resolve(Use(after.children[0].text[1:-1], quoted=True)))
            index += 1
        elif node.kind in _BRACKETS:
            makes_factor = before is not None and before.text in FACTOR_MAKERS
            words.append(_BRACKETS[node.kind].format(_python(node.children, resolve, makes_factor)))
        elif node.kind in ("name", "quoted"):
            alone = in_factor and index == 0 and (after is None or after.is_operator(","))
            words.append(_name(node, before, after, alone, resolve))
        elif node.kind == "operator":
            if node.text == ".":
                raise VCMError("A . cannot be used inside a function. Name the columns.")
            words.append(_OPERATORS.get(node.text, node.text))
        else:
            words.append(node.text.removesuffix("L"))
        index += 1
    return " ".join(words)


def _name(
    node: Node, before: Node | None, after: Node | None, alone: bool, resolve: Resolver
) -> str:
    if node.kind == "quoted":
        return resolve(Use(node.text, quoted=True, as_labels=alone))
    if node.text[0] == "." and before is not None and before.kind != "operator":
        return node.text
    if after is not None and after.is_operator("="):
        if node.text.startswith("_") or not node.text.isidentifier():
            raise VCMError(f"{node.text}= is not an argument that a formula can pass.")
        return node.text
    return resolve(Use(node.text, called=after is not None and after.kind == "(", as_labels=alone))


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    """Makes logic elementwise and numeric, and hands each stateful call its state."""

    def __init__(self) -> None:
        self.states = 0

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id.startswith("_stateful"):
            state = ast.Subscript(
                ast.Name("_states", ast.Load()), ast.Constant(self.states), ast.Load()
            )
            node.keywords.append(ast.keyword("_state", state))
            self.states += 1
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        function = "_and" if isinstance(node.op, ast.And) else "_or"
        return reduce(
            lambda left, right: _call(function, left, right), map(self.visit, node.values)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _call("_not", node.operand) if isinstance(node.op, ast.Not | ast.Invert) else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if len(node.ops) > 1:
            raise SyntaxError("chained comparison")
        self.generic_visit(node)
        if isinstance(node.ops[0], ast.In):
            return _call("_in", node.left, node.comparators[0])
        return _call("_number", node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        # Arithmetic is in floats, as in R: 9^9^9 overflows at once, and text cannot be repeated.
        node.left, node.right = _call("_operand", node.left), _call("_operand", node.right)
        return node
