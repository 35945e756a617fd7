"""The expressions of a spec, evaluated on numbers or on CasADi symbols."""

from __future__ import annotations

import ast
import functools
import math
import re
from types import CodeType
from typing import Any

import casadi as ca

from measure import Json

NAMES = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
BUILT_IN = {name: getattr(ca, name) for name in NAMES}
BUILT_IN |= {"abs": ca.fabs, "min": ca.fmin, "max": ca.fmax, "sum": sum, "pi": math.pi}


class LazyIf(ast.NodeTransformer):
    """The branch that is not taken may index out of range. A test on a symbol is not supported."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id == "_if":
            test, then, otherwise = node.args
            return ast.copy_location(ast.IfExp(test, then, otherwise), node)
        return node


@functools.cache
def as_python(text: str) -> CodeType:
    # The prefix keeps names such as `lambda` apart from Python's keywords.
    code = re.sub(r"\b([A-Za-z_]\w*)", r"_\1", text.strip()).replace("^", "**")
    code = re.sub(r"_for (\w+) _in ([^:]+):([^)]+)\)", r"for \1 in range(int(\2), int(\3) + 1))", code)
    return compile(LazyIf().visit(ast.parse(code, mode="eval")), "<spec>", "eval")


def evaluate(text: Any, names: Json) -> Any:
    """A vector or a matrix among the names is a dict from indices, which count from 1."""
    return eval(as_python(str(text)), {f"_{name}": value for name, value in (BUILT_IN | names).items()})
