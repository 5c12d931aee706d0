"""Restate a design's terms as trees that the page evaluates, or refuse a term that it cannot.

A tree is a number, ``["value", column]``, ``["is", column, level]``, or an operation of `model.js` followed by its
operands. Columns and levels are positions, so no user's text is ever read as code.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from formulaic.parser.types import Factor
from formulaic.utils.code import format_expr, sanitize_variable_names
from scipy import linalg

from choicezoo.data.design import STAND_IN, Design
from choicezoo.data.errors import DataError

Tree: TypeAlias = float | list[Any]

OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
FUNCTIONS = ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")


def term_trees(design: Design, columns: Sequence[str]) -> list[Tree]:
    """Return a tree for each term, which reads the `columns` by their positions."""
    labels = [design._spec.column_names[index] for index in design._kept]
    factors = [columns.index(name) for name in design.levels]
    trees: list[Tree] = []
    for label, term in zip(labels, design._owners):
        levels = [["is", factors[int(factor)], int(level)] for factor, level in STAND_IN.findall(label)]
        numeric = [
            one for one in term.factors if not set(design._parsed.columns[one.expr]) & set(design.levels)
        ]
        trees.append(["*", *levels, *(_factor_tree(design, one, label, columns) for one in numeric)])
    return trees


def _factor_tree(design: Design, factor: Factor, label: str, columns: Sequence[str]) -> Tree:
    if factor.eval_method.value == "literal":
        return float(factor.expr)
    if factor.eval_method.value == "lookup":
        return ["value", columns.index(factor.expr)]
    return _Expression(factor.expr, design._spec.transform_state, columns).column(label)


class _Expression:
    """One factor of a term, with the centres and scales that formulaic learnt for it."""

    def __init__(self, text: str, learnt: Mapping[str, Any], columns: Sequence[str]) -> None:
        self._text = text
        self._learnt = learnt
        self._columns = columns
        self._quoted: dict[str, str] = {}
        # formulaic files what it has learnt under this spelling of each call.
        self._root = ast.parse(sanitize_variable_names(text, {}, self._quoted), mode="eval").body

    def column(self, label: str) -> Tree:
        """Return the factor's part in the design's column of this label. A polynomial has several."""
        match self._root:
            case ast.Call(func=ast.Name(id="poly"), args=[operand, *_]):
                place = re.search(rf"(?:^|:){re.escape(self._text)}\[(\d+)\]", label)
                if place:
                    return _polynomial(self._tree(operand), int(place[1]), self._state(self._root))
        return self._tree(self._root)

    def _tree(self, node: ast.expr) -> Tree:
        match node:
            case ast.Name(id=name):
                return ["value", self._columns.index(self._quoted.get(name, name))]
            case ast.Constant(value=int() | float() as value) if np.isfinite(value):
                return float(value)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return ["==", self._tree(operand), 0] if _is_truth(operand) else ["-", 0, self._tree(operand)]
            case (
                ast.UnaryOp(op=ast.UAdd(), operand=operand) | ast.Call(func=ast.Name(id="I"), args=[operand])
            ):
                return self._tree(operand)
            case (
                ast.BinOp(left=left, op=operator, right=right)
                | ast.Compare(left=left, ops=[operator], comparators=[right])
            ):
                tree = [OPERATORS[type(operator)], self._tree(left), self._tree(right)]
                return [">", tree, 0] if _is_truth(node) else tree
            case ast.Call(func=ast.Name(id="center" | "scale"), args=[operand, *_]):
                state = self._state(node)
                centred = ["-", self._tree(operand), float(state["center"] or 0)]
                return ["/", centred, float(state["scale"] or 1)]
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[operand], keywords=[]):
                if name in FUNCTIONS:
                    return [name, self._tree(operand)]
        raise self._refusal()

    def _state(self, call: ast.expr) -> Any:
        if (key := format_expr(call)) not in self._learnt:
            raise self._refusal()
        return self._learnt[key]

    def _refusal(self) -> DataError:
        return DataError(
            f"The simulator's page cannot evaluate {self._text!r}. It takes columns, numbers, arithmetic, comparisons, "
            f"{', '.join(FUNCTIONS)}, center, scale, and poly with nothing around it. Refit with those."
        )


def _is_truth(node: ast.expr) -> bool:
    """Tell values that NumPy holds as true or false. It adds them as "or", and pandas negates them as "not"."""
    match node:
        case ast.BinOp(left=left, op=ast.Add() | ast.Mult(), right=right):
            return _is_truth(left) and _is_truth(right)
        case ast.UnaryOp(operand=operand) | ast.Call(func=ast.Name(id="I" | "abs"), args=[operand]):
            return _is_truth(operand)
    return isinstance(node, ast.Compare)


def _polynomial(operand: Tree, place: int, state: Mapping[str, Any]) -> Tree:
    """Write an orthogonal polynomial by its roots, the eigenvalues of its recurrence. A raw one has no state."""
    if not state:
        return ["**", operand, place + 1]
    norms = np.array([state["norms2"][degree] for degree in range(place + 1)])
    centres = [state["alpha"][degree] for degree in range(place)]
    roots = linalg.eigvalsh_tridiagonal(centres, np.sqrt(norms[1:-1] / norms[:-2]))
    return ["*", float(norms[-1] ** -0.5), *(["-", operand, root] for root in roots.tolist())]
