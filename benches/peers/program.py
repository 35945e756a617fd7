"""A nonlinear program made of terms that repeat along a grid.

Each term is differentiated once, compiled, and mapped over the grid. Left to itself, CasADi would either unroll the
whole grid, which is too large to compile, or push dense seeds through every step.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from measure import Array, Json
from native import compiled

Indices = NDArray[np.int64]


class Term:
    """A cost and some rows, as compiled functions of a few unknowns and of the share of the horizon."""

    def __init__(self, unknowns: Any, share: Any, cost: Any, rows: Any) -> None:
        cost, rows = ca.densify(ca.SX(cost)), ca.densify(ca.SX(rows))
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        hessian, gradient = ca.hessian(weight * cost + ca.dot(multipliers, rows), unknowns)
        point, dual = [unknowns, share], [weight, multipliers]
        # Mirroring one triangle spares the work of the other.
        curvature = [ca.densify(gradient), ca.triu2symm(ca.triu(hessian))]
        options = {"cse": True}
        functions = [
            ca.Function("cost", point, [cost], options),
            ca.Function("rows", point, [rows], options),
            ca.Function("gradient", point, [cost, ca.densify(ca.gradient(cost, unknowns))], options),
            ca.Function("jacobian", point, [rows, ca.jacobian(rows, unknowns)], options),
            ca.Function("hessian", point + dual, curvature, options),
        ]
        self.cost, self.rows, self.gradient, self.jacobian, self.hessian = compiled(functions)


@dataclass(frozen=True)
class Use:
    """A term at some nodes of the grid."""

    term: Term
    nodes: range
    # Where the term's unknowns are among the program's: a column for each node.
    columns: Indices
    row_scales: Array
    is_equality: bool


@dataclass(frozen=True)
class Unknowns:
    start: Array
    lower: Array
    upper: Array
    scales: Array


@dataclass(frozen=True)
class Entries:
    """Values, and the places in a matrix that they are added to."""

    values: Any
    rows: Indices
    columns: Indices

    @staticmethod
    def of_blocks(blocks: Any, pattern: Any, rows: Indices, columns: Indices) -> Entries:
        inner_rows, inner_columns = (np.array(indices, dtype=int) for indices in pattern.get_triplet())
        values = ca.sparsity_cast(blocks, ca.Sparsity.dense(blocks.nnz())) if blocks.nnz() else ca.MX(0, 1)
        return Entries(values, rows[inner_rows].ravel("F"), columns[inner_columns].ravel("F"))

    @staticmethod
    def of_vectors(vectors: Any, rows: Indices) -> Entries:
        return Entries(ca.vec(vectors), rows.ravel("F"), np.zeros(rows.size, dtype=int))


def assemble(parts: list[Entries], row_factors: Array, column_factors: Array, upper_only: bool = False) -> Any:
    """The scaled sum of the parts, which costs one pass over their values."""
    rows, columns = np.concatenate([part.rows for part in parts]), np.concatenate([part.columns for part in parts])
    kept, height = np.flatnonzero((rows <= columns) | (not upper_only)), len(row_factors)
    places, slots = np.unique(columns[kept] * height + rows[kept], return_inverse=True)
    pattern = ca.Sparsity.triplet(height, len(column_factors), (places % height).tolist(), (places // height).tolist())
    if not len(places):
        return ca.MX(pattern)
    factors = row_factors[rows[kept]] * column_factors[columns[kept]]
    summation = ca.DM(sparse.csc_matrix((factors, (slots, kept)), shape=(len(places), len(rows))))
    return ca.sparsity_cast(summation @ ca.vertcat(*(part.values for part in parts)), pattern)


def number_rows(uses: list[Use]) -> list[Indices]:
    """Node by node, and within a node in the order of the uses, which is how fatrop finds the stages."""
    nodes = [np.repeat(use.nodes, len(use.row_scales)) for use in uses]
    ranks = np.argsort(np.argsort(np.concatenate(nodes), kind="stable"))
    pieces = np.split(ranks, np.cumsum([len(piece) for piece in nodes])[:-1])
    return [piece.reshape(len(use.nodes), len(use.row_scales)).T for use, piece in zip(uses, pieces, strict=True)]


class Program:
    """The solver sees the unknowns and the rows divided by their scales, and the cost times `weight`."""

    def __init__(self, unknowns: Unknowns, uses: list[Use], steps: int, weight: float) -> None:
        self.unknowns, self.weight = unknowns, weight
        numbering = number_rows(uses)
        height = sum(rows.size for rows in numbering)
        row_factors, self.is_equality = np.ones(height), np.zeros(height, dtype=bool)
        for use, rows in zip(uses, numbering, strict=True):
            row_factors[rows], self.is_equality[rows] = 1 / use.row_scales[:, None], use.is_equality

        scales, one = unknowns.scales, np.ones(1)
        x = ca.MX.sym("x", len(scales))
        cost_multiplier, row_multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", height)
        self.point, self.dual = [x, ca.MX.sym("p", 0)], [cost_multiplier, row_multipliers]
        unscaled, multipliers = x * scales, row_multipliers * row_factors
        parts: dict[str, list[Entries]] = {}
        for use, rows in zip(uses, numbering, strict=True):
            here = [pick(unscaled, use.columns), ca.DM(np.array(use.nodes) / steps).T]
            for name, entries in evaluate(use, rows, here, [weight * cost_multiplier, pick(multipliers, rows)]).items():
                parts.setdefault(name, []).append(entries)

        # A value that comes with a derivative is taken from the same call, so that nothing is computed twice.
        self.cost = assemble(parts["cost"], weight * one, one)
        self.rows = ca.densify(assemble(parts["rows"], row_factors, one))
        self.cost_beside_gradient = assemble(parts["cost beside gradient"], weight * one, one)
        self.gradient = ca.densify(assemble(parts["gradient"], weight * scales, one))
        self.rows_beside_jacobian = ca.densify(assemble(parts["rows beside jacobian"], row_factors, one))
        self.jacobian = assemble(parts["jacobian"], row_factors, scales)
        self.lagrangian_gradient = ca.densify(assemble(parts["lagrangian gradient"], scales, one))
        self.curvature = parts["hessian"]

    def solver(self, name: str, settings: Json) -> Any:
        """fatrop or IPOPT, with the program's derivatives in place of those that CasADi would make."""
        hessian = assemble(self.curvature, self.unknowns.scales, self.unknowns.scales, upper_only=name == "ipopt")
        is_fatrop = name == "fatrop"
        gradient = [self.gradient] if is_fatrop else [self.cost_beside_gradient, self.gradient]
        curvature = [self.lagrangian_gradient, hessian] if is_fatrop else [hessian]
        derivatives = [
            ca.Function("nlp_grad_f", self.point, gradient),
            ca.Function("nlp_jac_g", self.point, [self.rows_beside_jacobian, self.jacobian]),
            ca.Function("nlp_hess_l", self.point + self.dual, curvature),
            # This is called once at the end. Its gradients would serve only for the multipliers that are turned off.
            ca.Function("nlp_grad", self.point + self.dual, [self.cost, self.rows, 0 * self.point[0], ca.MX(0, 1)]),
        ]
        options: Json = {"print_time": False, "show_eval_warnings": False}
        options |= {"calc_lam_x": False, "calc_lam_p": False}
        options["cache"] = {function.name(): function for function in derivatives}
        options[name] = {"print_level": 0} | settings
        if is_fatrop:
            options |= {"structure_detection": "auto", "equality": self.is_equality.tolist()}
        else:
            options[name] |= {"sb": "yes", "acceptable_iter": 0}
        return ca.nlpsol("nlp", name, {"x": self.point[0], "f": self.cost, "g": self.rows}, options)

    def arguments(self) -> Json:
        given = {"x0": self.unknowns.start, "lbx": self.unknowns.lower, "ubx": self.unknowns.upper}
        scaled = {key: ca.DM(values / self.unknowns.scales) for key, values in given.items()}
        return scaled | {"lbg": ca.DM(np.where(self.is_equality, 0, -np.inf)), "ubg": 0}


def pick(vector: Any, indices: Indices) -> Any:
    return ca.reshape(vector[indices.ravel("F").tolist()], *indices.shape) if indices.size else ca.MX(*indices.shape)


def evaluate(use: Use, rows: Indices, point: list[Any], dual: list[Any]) -> dict[str, Entries]:
    """What a term adds to each of the program's functions."""
    term, count = use.term, len(use.nodes)
    top = np.zeros((1, count), dtype=int)
    cost, gradient = term.gradient.map(count)(*point)
    values, jacobian = term.jacobian.map(count)(*point)
    lagrangian_gradient, hessian = term.hessian.map(count)(*point, *dual)
    return {
        "cost": Entries.of_vectors(term.cost.map(count)(*point), top),
        "rows": Entries.of_vectors(term.rows.map(count)(*point), rows),
        "cost beside gradient": Entries.of_vectors(cost, top),
        "gradient": Entries.of_vectors(gradient, use.columns),
        "rows beside jacobian": Entries.of_vectors(values, rows),
        "jacobian": Entries.of_blocks(jacobian, term.jacobian.sparsity_out(1), rows, use.columns),
        "lagrangian gradient": Entries.of_vectors(lagrangian_gradient, use.columns),
        "hessian": Entries.of_blocks(hessian, term.hessian.sparsity_out(1), use.columns, use.columns),
    }
