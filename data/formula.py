"""Parse a formula, and refuse any that would run code beyond columns, arithmetic and listed transforms."""

import ast
import re
from dataclasses import dataclass

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from choicezoo.data.errors import DataError
from choicezoo.data.kinds import as_factor
from choicezoo.data.labels import label_text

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
# These learn something from the fitted rows, such as a mean.
LEARNING = ("bs", "center", "poly", "scale")
TREATMENTS = ("contr.treatment", "Treatment")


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
    first_levels
        For a column whose base or order of levels the formula names, the levels that come first.
    """

    terms: tuple[Term, ...]
    columns: dict[str, tuple[str, ...]]
    categories: frozenset[str]
    first_levels: dict[str, list[str]]

    @property
    def used_columns(self) -> list[str]:
        """Every column that the formula reads, once."""
        return list(dict.fromkeys(name for names in self.columns.values() for name in names))

    @property
    def forgetful(self) -> list[str]:
        """The expressions in which formulaic would learn a transform again from every new table.

        It keeps one state for each text of a call, and spells a quoted name anew if it meets that twice.
        """
        return [
            expression
            for expression, names in self.columns.items()
            if len(names) > 1 and _repeats(expression)
        ]


def _repeats(expression: str) -> bool:
    tree, quoted = _syntax(expression)
    calls = [
        re.sub(r"_quoted_\d+", lambda match: quoted[match[0]], ast.unparse(node))
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in LEARNING
    ]
    spelt = [name for name in quoted.values() if not name.isidentifier()]
    return len(set(calls)) < len(calls) or (bool(calls) and len(set(spelt)) < len(spelt))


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
    first_levels: dict[str, list[str]] = {}
    terms = [Term([_plain_factor(factor, first_levels) for factor in term.factors]) for term in formula]
    columns: dict[str, tuple[str, ...]] = {}
    categories: set[str] = set()
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "python":
            columns[factor.expr] = _read_expression(factor.expr, categories)
        else:
            columns[factor.expr] = (factor.expr,) if factor.eval_method.value == "lookup" else ()
    return ParsedFormula(tuple(dict.fromkeys(terms)), columns, frozenset(categories), first_levels)


def _plain_factor(factor: Factor, first_levels: dict[str, list[str]]) -> Factor:
    """Reduce ``C(column, ...)`` to ``C(column)``, and note the levels that it puts first."""
    if factor.eval_method.value != "python":
        return factor
    tree, quoted = _syntax(factor.expr)
    match tree:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *rest], keywords=keywords) if (
            rest or keywords
        ):
            column = quoted.get(name, name)
            named = _named_levels(rest, keywords, column)
            if named and first_levels.setdefault(column, named) != named:
                raise DataError(f"The formula gives {column!r} two different bases. Keep one.")
            return Factor(as_factor(column), eval_method="python")
    return factor


def _named_levels(arguments: list[ast.expr], keywords: list[ast.keyword], column: str) -> list[str]:
    """Read formulaic's and patsy's ways to name a base level, or to order the levels."""
    base: list[ast.expr] = []
    order: list[ast.expr] = []
    refusal = DataError(
        f"Factors are coded against a base level. Name it as in {as_factor(column)[:-1]}, "
        "contr.treatment(base='small')), or order the levels with levels=['small', 'large']."
    )
    for key, value in [
        *(("contrasts", one) for one in arguments),
        *((one.arg, one.value) for one in keywords),
    ]:
        match key, value:
            case "levels", ast.List(elts=elements) | ast.Tuple(elts=elements):
                order = elements
            case "contrasts", ast.Call() if ast.unparse(value.func) in TREATMENTS:
                base = [*value.args, *(one.value for one in value.keywords)]
                if len(base) > 1 or any(one.arg not in ("base", "reference") for one in value.keywords):
                    raise refusal
            case "contrasts", _ if ast.unparse(value) in TREATMENTS:
                pass
            case _:
                raise refusal
    try:
        return [label_text(ast.literal_eval(level)) for level in [*base, *order]]
    except (ValueError, TypeError) as error:
        raise refusal from error


def _syntax(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """Parse one Python expression. Names in backticks get stand-ins, which the dict leads back from."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}"] = match[1]
        return name

    try:
        return ast.parse(re.sub(r"`([^`]*)`", stand_in, expression), mode="eval").body, quoted
    except SyntaxError as error:
        raise _refusal(expression) from error


def _refusal(expression: str) -> DataError:
    return DataError(
        f"The formula may not contain {expression!r}. It can use columns, numbers, arithmetic, comparisons "
        f"and these transforms: {', '.join(sorted(TRANSFORMS))}. Compute anything else as a column."
    )


def _read_expression(expression: str, categories: set[str]) -> tuple[str, ...]:
    """Check one Python expression, note a ``C(column)`` in `categories`, and return its columns."""
    tree, quoted = _syntax(expression)
    match tree:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name)], keywords=[]):
            categories.add(quoted.get(name, name))
            return (quoted.get(name, name),)
    return tuple(quoted.get(name, name) for name in _names(tree, _refusal(expression)))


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
