"""Parse a formula, and refuse any that would run code beyond columns, arithmetic and listed transforms."""

import ast
import re
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError

from choicezoo.data.errors import DataError

TRANSFORMS = (
    "C",
    "I",
    "bs",
    "center",
    "exp",
    "log",
    "log10",
    "log2",
    "poly",
    "scale",
    "sqrt",
    "log1p",
    "abs",
)
ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.UAdd, ast.USub)
COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
LARGEST_POWER = 10


@dataclass(frozen=True)
class ParsedFormula:
    """A checked formula.

    Attributes
    ----------
    terms
        formulaic's terms, the intercept among them unless the formula removed it.
    columns
        For each factor's expression, the columns that it reads.
    categories
        The columns written as ``C(column)``.
    """

    terms: tuple[formulaic.parser.types.Term, ...]
    columns: dict[str, tuple[str, ...]]
    categories: frozenset[str]

    @property
    def used_columns(self) -> list[str]:
        """Every column that the formula reads, once."""
        return list(dict.fromkeys(name for names in self.columns.values() for name in names))


def parse_formula(text: str) -> ParsedFormula:
    """Parse the right-hand side of a formula without evaluating any of it."""
    if not isinstance(text, str) or not text.strip():
        raise DataError(f'A formula is text such as "brand + price", not {text!r}.')
    try:
        formula = formulaic.Formula(text)
    except (FormulaicError, SyntaxError, ValueError) as error:
        raise DataError(f"Cannot parse the formula {text!r}: {str(error).splitlines()[0]}") from error
    if not isinstance(formula, formulaic.SimpleFormula):
        raise DataError(f"Give only the right-hand side of the formula, without ~ or |: {text!r}.")
    columns: dict[str, tuple[str, ...]] = {}
    categories: set[str] = set()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "python":
            columns[factor.expr] = _read_expression(factor.expr, categories)
        else:
            columns[factor.expr] = (factor.expr,) if factor.eval_method.value == "lookup" else ()
    return ParsedFormula(tuple(formula), columns, frozenset(categories))


def _read_expression(expression: str, categories: set[str]) -> tuple[str, ...]:
    """Check one Python expression, note a ``C(column)`` in `categories`, and return its columns."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}"] = match[1]
        return name

    refusal = DataError(
        f"The formula may not contain {expression!r}. It can use columns, numbers, arithmetic, comparisons "
        f"and these transforms: {', '.join(sorted(TRANSFORMS))}. Compute anything else as a column."
    )
    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, expression), mode="eval").body
    except SyntaxError as error:
        raise refusal from error
    match tree:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name)], keywords=[]):
            categories.add(quoted.get(name, name))
            return (quoted.get(name, name),)
    return tuple(quoted.get(name, name) for name in _names(tree, refusal))


def _names(node: ast.expr, refusal: DataError) -> list[str]:
    """Return the names that an allowed expression reads, or raise `refusal`."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float()):
            return []
        case ast.UnaryOp(op=operator, operand=operand) if isinstance(operator, ARITHMETIC):
            parts = [operand]
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, ARITHMETIC):
            parts = [left, right]
        case ast.BinOp(left=left, op=ast.Pow(), right=right) if _is_small(right) and _names(left, refusal):
            parts = [left]
        case ast.Compare(left=left, ops=[comparison], comparators=[right]) if isinstance(
            comparison, COMPARISONS
        ):
            parts = [left, right]
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np"), attr=name)) if (
            name in TRANSFORMS and name != "C" and all(keyword.arg for keyword in node.keywords)
        ):
            parts = [*node.args, *(keyword.value for keyword in node.keywords)]
        case _:
            raise refusal
    return [name for part in parts for name in _names(part, refusal)]


def _is_small(exponent: ast.expr) -> bool:
    match exponent:
        case ast.Constant(value=int() | float() as value):
            return abs(value) <= LARGEST_POWER
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _is_small(operand)
    return False
