"""Arithmetic typed by a user, parsed to a tree of NumPy functions and never run as code.

Every value is a float and there are no loops, so a formula costs at most its length times the number of points.
"""

import ast
import difflib
import inspect
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from ..inference.results import AccuracyWarning
from ..model.tables import Table, excursion, watching
from ..operators.bounds import Bounds

MAX_LENGTH = 10_000
MAX_DEPTH = 150

# A number, a variable's name, or (operation, *arguments). An operation is a name, or a table.
Tree: TypeAlias = float | str | tuple[Any, ...]


def _equal(a: Any, b: Any) -> Any:
    # Points on the plane y = 0.3 lie within round-off of it, and "y == 0.3" should find them.
    return np.isclose(a, b, rtol=1e-12, atol=0)


_UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 log2 sqrt cbrt abs sign floor ceil"
# name -> (function, number of arguments or None for two and more)
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "ln": (np.log, 1),
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "radians": (np.radians, 1),
    "degrees": (np.degrees, 1),
    "step": (lambda a: np.heaviside(a, 1.0), 1),
    "atan2": (np.arctan2, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
    "hypot": (lambda *a: reduce(np.hypot, a), None),
    "min": (lambda *a: reduce(np.minimum, a), None),
    "max": (lambda *a: reduce(np.maximum, a), None),
}
_LOGIC: dict[str, Callable[..., Any]] = {
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
    "Eq": _equal,
    "NotEq": lambda a, b: ~_equal(a, b),
    "And": lambda *a: reduce(np.logical_and, a),
    "Or": lambda *a: reduce(np.logical_or, a),
    "Not": np.logical_not,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "Mod": np.mod,
    "USub": np.negative,
    "UAdd": np.positive,
    **_LOGIC,
    **{name: function for name, (function, _) in _FUNCTIONS.items()},
}
BUILT_IN = (*_FUNCTIONS, "interp")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_SPELLINGS = str.maketrans(
    {"^": "**", "²": "**2", "³": "**3", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
)
GRAMMAR = ("and", "or", "not", "if", "else")
# Python's other keywords are fair names for a parameter (lambda is a conductivity), so they are hidden from its parser.
_KEYWORD = re.compile(rf"\b({'|'.join(word for word in keyword.kwlist if word not in GRAMMAR)})\b")
_MASK = "__keyword"


def suggestion(word: str, valid: Collection[str]) -> str:
    """A clause that offers the valid word nearest to a misspelt one, and lists them all."""
    by_lower_case = {name.lower(): name for name in valid}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    listed = f"valid here: {', '.join(valid) or 'none'}"
    return f"did you mean {by_lower_case[near[0]]!r}? ({listed})" if near else listed


Lookup: TypeAlias = Callable[[list["Formula"], bool], tuple[Table, list["Formula"]]]
"""Fits a file's table to the arguments of a call, given whether that call is all of its formula but for a sign."""


class Scope(dict[str, float]):
    """Named numbers, and beside them the `tables` that formulas may call."""

    def __init__(self, tables: Mapping[str, Lookup]):
        self.tables = tables


@dataclass(frozen=True)
class Formula:
    """A vectorised function whose signature names just the variables that it uses. Equal trees compare equal."""

    tree: Tree
    text: str = field(default="", compare=False)

    def __str__(self) -> str:
        return self.text

    @classmethod
    def parse(
        cls, text: str, variables: Collection[str] = (), constants: Mapping[str, float] | None = None
    ) -> "Formula":
        """Read `text`, which may use `variables` and the named `constants`."""
        shown = text if len(text) < 90 else text[:80] + "..."
        try:
            tables = constants.tables if isinstance(constants, Scope) else {}
            root = _syntax(text)
            return cls(_Reader(variables, {**_CONSTANTS, **(constants or {})}, tables, root).read(root, 0), shown)
        except ValueError as error:
            raise ValueError(f"in the formula {shown!r}, {error}") from None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted(_names(self.tree)))

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.Signature([inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in self.names])

    @property
    def is_condition(self) -> bool:
        """Whether the formula is true or false at each point."""
        return isinstance(self.tree, tuple) and self.tree[0] in _LOGIC

    def __call__(self, *arrays: Any, **named: Any) -> np.ndarray:
        values = {name: _real(a) for name, a in (dict(zip(self.names, arrays, strict=False)) | named).items()}
        # The branch that where() drops may divide by zero; a NaN that is kept is refused by whoever uses it.
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)

    def split(self, scalars: Collection[str]) -> tuple["Formula", dict[str, "Formula"]]:
        """Write the formula as f0 + sum(q * f[q]) over `scalars`, and return f0 and f."""
        parts = {name: Formula(tree, self.text) for name, tree in _linear_parts(self.tree, set(scalars)).items()}
        return parts.pop("", Formula(0.0)), parts


def names_in(text: str) -> set[str]:
    """The variables and constants that `text` mentions."""
    nodes = list(ast.walk(_syntax(text)))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return {node.id.removesuffix(_MASK) for node in nodes if isinstance(node, ast.Name) and node not in called}


def _syntax(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"there are more than {MAX_LENGTH} characters; shorten it with [parameters]")
    source = " ".join(unicodedata.normalize("NFKC", text.translate(_SPELLINGS)).split())
    if not re.search(r"\belse\b", source):
        source = re.sub(r"\bif ?\(", "where(", source)
    if "#" in source:
        raise ValueError("'#' has no meaning; put the comment outside the quotes")
    if "&" in source or "|" in source:
        raise ValueError("conditions are joined with 'and' and 'or', not with & or |")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(_KEYWORD.sub(rf"\1{_MASK}", source), mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError("the terms are nested too deeply") from None
    except (SyntaxError, ValueError):
        raise ValueError(
            "the arithmetic cannot be read; write products with *, tests with == or <, close every bracket, "
            "and leave out units"
        ) from None


@dataclass(frozen=True)
class _Reader:
    variables: Collection[str]
    constants: Mapping[str, float]
    tables: Mapping[str, Lookup]
    root: ast.expr

    def read(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise ValueError(f"the terms are nested or chained more than {MAX_DEPTH} deep; group them in brackets")

        def apply(operation: str | ast.AST, *arguments: ast.expr) -> Tree:
            name = operation if isinstance(operation, str) else type(operation).__name__
            if name not in _OPERATIONS:
                raise ValueError(f"{ast.unparse(node)!r} is not plain arithmetic")
            return _apply(name, *(self.read(argument, depth + 1) for argument in arguments))

        match node:
            case ast.Constant(value=int() | float() as number):
                return float(str(number))  # by way of text, so that a huge integer is infinite and not an exception
            case ast.Name(id=name):
                return self._name(name.removesuffix(_MASK))
            case ast.BinOp():
                return apply(node.op, node.left, node.right)
            case ast.UnaryOp():
                return apply(node.op, node.operand)
            case ast.BoolOp():
                return apply(node.op, *node.values)
            case ast.IfExp():
                return apply("where", node.test, node.body, node.orelse)
            case ast.Compare():
                sides = [node.left, *node.comparators]
                # The middle of a chain is used twice, so nested chains would double the cost at each level.
                if any(isinstance(inner, ast.Compare) for side in sides[1:-1] for inner in ast.walk(side)):
                    raise ValueError("a chain such as a < b < c cannot have a comparison in its middle")
                tests = [apply(test, *sides[i : i + 2]) for i, test in enumerate(node.ops)]
                return tests[0] if len(tests) == 1 else _apply("And", *tests)
            case ast.Call(func=ast.Name(id="interp")):
                return _looked_up(self._in_place(node, depth), [self.read(node.args[0], depth + 1)])
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name.removesuffix(_MASK) in self.tables:
                alone = node is (self.root.operand if isinstance(self.root, ast.UnaryOp) else self.root)
                given = [Formula(self.read(argument, depth + 1)) for argument in node.args]
                table, given = self.tables[name.removesuffix(_MASK)](given, alone)
                return _looked_up(table, [argument.tree for argument in given])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return apply(_function(name.removesuffix(_MASK), len(node.args), self.tables), *node.args)
            case ast.Tuple():
                raise ValueError("a comma stands outside a function; write decimals with a point")
        raise ValueError(f"{ast.unparse(node)!r} is not plain arithmetic")

    def _in_place(self, call: ast.Call, depth: int) -> Table:
        match call:
            case ast.Call(args=[argument, ast.List(elts=places), ast.List(elts=values)], keywords=[]):
                lists = [[self.read(item, depth + 1) for item in items] for items in (places, values)]
                if all(isinstance(item, float) for items in lists for item in items) and len(places) == len(values):
                    heading = ast.unparse(argument).replace(_MASK, "")
                    return Table(np.array(lists[0]), np.array(lists[1]), f"interp({heading}, ...)", [heading])
        raise ValueError(
            "interp takes a value and two equally long lists of numbers, as in interp(u, [0, 100], [50, 45])"
        )

    def _name(self, name: str) -> Tree:
        if name in self.variables:
            return name
        if name in self.constants:
            return float(self.constants[name])
        if name in self.tables:
            raise ValueError(f"{name} is a table; give it its arguments, as in {name}(u) or {name}(t)")
        valid = [*self.variables, *(constant for constant in self.constants if constant != "π")]
        raise ValueError(f"the name {name!r} is unknown; {suggestion(name, valid)}")


def _looked_up(table: Table, arguments: list[Tree]) -> Tree:
    """A table that is read at fixed arguments is read at once, so it warns at once."""
    with watching() as watch:
        tree = _apply(table, *arguments)
    if len(watch.beyond.get(table, ())):
        warnings.warn(excursion(table, watch.beyond[table]), AccuracyWarning, stacklevel=1)
    return tree


def _function(name: str, given: int, tables: Collection[str]) -> str:
    name = re.sub("^arc", "a", name)
    if name not in _FUNCTIONS:
        raise ValueError(f"the function {name!r} is unknown; {suggestion(name, [*tables, *BUILT_IN])}")
    wanted = _FUNCTIONS[name][1]
    if given != wanted and (wanted is not None or given < 2):
        raise ValueError(f"{name}() takes {wanted or 'at least 2'} argument(s), not {given}")
    return name


def _apply(operation: str | Table, *arguments: Tree) -> Tree:
    """The tree of an operation, worked out at once if its arguments are numbers."""
    tree = (operation, *arguments)
    if not all(isinstance(argument, float) for argument in arguments):
        return tree
    with np.errstate(all="ignore"):
        return float(_evaluate(tree, {}))


def _real(values: Any) -> Any:
    return values if isinstance(values, Bounds) else np.asarray(values, float)


def _evaluate(tree: Tree, values: Mapping[str, np.ndarray]) -> np.ndarray:
    if isinstance(tree, tuple):
        arguments = [_real(_evaluate(branch, values)) for branch in tree[1:]]
        return (_OPERATIONS[tree[0]] if isinstance(tree[0], str) else tree[0])(*arguments)
    return values[tree] if isinstance(tree, str) else np.asarray(tree)


def _names(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(_names, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def _linear_parts(tree: Tree, scalars: set[str]) -> dict[str, Tree]:
    """The factor of each scalar in `tree`, and under "" what remains."""
    if not (used := _names(tree) & scalars):
        return {"": tree}
    if not isinstance(tree, tuple):
        return {str(tree): 1.0}
    operation, *arguments = tree
    free = [not _names(argument) & scalars for argument in arguments]
    # The arguments in which the operation is linear, all together.
    linear = {"Add": (0, 1), "Sub": (0, 1), "USub": (0,), "UAdd": (0,), "Div": (0,), "where": (1, 2)}.get(operation, ())
    if operation == "Mult":
        linear = (free.index(False),)
    if not all(free[i] or i in linear for i in range(len(arguments))):
        raise ValueError(
            f"the uncertain {' and '.join(sorted(used))} must enter linearly, as in '3 + {min(used)} * sin(x)'"
        )
    parts = {i: _linear_parts(arguments[i], scalars) for i in linear}
    return {
        name: _apply(operation, *(parts[i].get(name, 0.0) if i in parts else a for i, a in enumerate(arguments)))
        for name in sorted(set().union(*parts.values()))
    }
