"""The arithmetic inside a formula, as in ``log(bili)`` or ``I(day^2)``.

A formula can come from a saved tree, so it is never given to ``eval``: only the operations listed
here exist.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from longcart_py._arrays import Floats
from longcart_py.errors import InputError

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive, "log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp,
    "sqrt": np.sqrt, "abs": np.abs,
}  # fmt: skip
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_AS_CATEGORY = ("factor", "as.factor", "C")
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])((?:[^\W\d]|\.(?!\d))[\w.]*)")


@dataclass(frozen=True)
class Expression:
    """One factor of a formula: a column, or arithmetic on columns."""

    text: str
    columns: tuple[str, ...]
    compute: Callable[[dict[str, Floats]], Any] | None = None  # None for a column taken as it is
    as_category: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a function call, such as ``sqrt(cd4.count)``."""
        names: list[str] = []

        def placeholder(match: re.Match[str]) -> str:
            names.append(match[1] or match[2])
            return f"_{len(names) - 1}"

        columns: dict[str, None] = {}
        refusal = InputError(
            f"fixed: the term {text!r} is not supported. Use columns, numbers, + - * / ^, factor(x) and "
            f"{', '.join(_FUNCTIONS)}, or compute it as a column of its own."
        )

        def build(node: ast.expr) -> Callable[[dict[str, Floats]], Any]:
            match node:
                case ast.Constant(int() | float() as number):
                    return lambda data: float(number)
                case ast.Name(key):
                    columns[name := names[int(key[1:])]] = None
                    return lambda data: data[name]
                case ast.Call(ast.Name(key), [inner], []) if names[int(key[1:])] in _FUNCTIONS:
                    operation, operands = _FUNCTIONS[names[int(key[1:])]], [inner]
                case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                    operation, operands = _OPERATORS[type(operator)], [left, right]
                case ast.UnaryOp(unary, inner) if type(unary) in _OPERATORS:
                    operation, operands = _OPERATORS[type(unary)], [inner]
                case _:
                    raise refusal
            parts = [build(operand) for operand in operands]
            return lambda data: operation(*(part(data) for part in parts))

        try:
            root = ast.parse(_NAME.sub(placeholder, text).replace("^", "**").strip(), mode="eval").body
            match root:
                case ast.Call(ast.Name(), [ast.Name()], []) if names[0] in _AS_CATEGORY:
                    return cls(text, (names[1],), as_category=True)
            compute = build(root)
        except (SyntaxError, RecursionError, IndexError) as error:
            raise refusal from error
        if not columns:
            raise refusal
        return cls(text, tuple(columns), compute)
