"""Implicit steps: collocation at the three points of Radau IIA, with the control held over the step."""

from __future__ import annotations

import casadi as ca
import numpy as np

from model import Model
from program import Term
from transcription import Guess

POINTS = ca.collocation_points(3, "radau")
DIFFERENCES, _, WEIGHTS = ca.collocation_coeff(POINTS)


class Collocation:
    """A step's inner unknowns are the states at the first two points, and the algebraic unknowns at all three."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def term(self) -> Term:
        model, length = self.model, 1 / self.model.steps
        x, u, share = ca.SX.sym("x", len(model.states), 4), ca.SX.sym("u", len(model.controls)), ca.SX.sym("share")
        z = ca.SX.sym("z", len(model.algebraic), 3)
        defects, residuals, cost = [], [], 0
        for j, point in enumerate(POINTS):
            rates, running, residual = model.slope(x[:, j + 1], u, z[:, j], share + point * length)
            defects.append(x @ DIFFERENCES[:, j] - length * rates)
            residuals.append(residual)
            cost += length * WEIGHTS[j] * running
        # The last point is the next node, so its state needs no unknowns of its own.
        unknowns = ca.vertcat(x[:, 0], u, x[:, 1], x[:, 2], ca.vec(z), x[:, 3])
        return Term(unknowns, share, cost, ca.vertcat(*defects, *residuals))

    def guess(self, straight: bool) -> Guess:
        """The spec's controls, with the states that they lead to, or a straight line to the targets."""
        model = self.model
        shares = (np.arange(model.steps)[:, None] + POINTS).ravel() / model.steps
        first = np.array([unknown.guess for unknown in model.algebraic], dtype=float)
        if straight:
            states, algebraic = model.straight_line(shares), np.tile(first[:, None], len(shares))
        else:
            x, u, z, share = model.slope.sx_in()
            rates, _, residuals = model.slope(x, u, z, share)
            system = {"x": x, "z": z, "p": u, "t": share, "ode": rates, "alg": residuals}
            integrator = ca.integrator("guess", "idas", system, 0, shares.tolist())
            run = integrator(x0=model.start, z0=first, p=model.guessed_controls[:, 0])
            states, algebraic = run["xf"].full(), run["zf"].full().reshape(len(first), len(shares))
        path = np.column_stack([model.start, states[:, 2::3]])
        inner = np.vstack([states[:, 0::3], states[:, 1::3], *(algebraic[:, j::3] for j in range(3))])
        scales, ones = model.scales(path), np.ones(3 * len(first))
        return Guess(path, inner, scales, np.hstack([scales, scales, ones]), np.hstack([scales, scales, scales, ones]))
