"""A linear-quadratic model with bounds, solved by HPIPM through CasADi's `conic`."""

from __future__ import annotations

import time

import casadi as ca
import numpy as np
from scipy import sparse

from measure import Array, Timing, best_of
from model import Model
from shooting import LinearStep


def solve(model: Model, step: LinearStep, mode: str) -> tuple[Timing, Array]:
    """The timing and the controls. The unknowns are x, u, x, u, …, x."""
    began, size, steps = time.perf_counter(), len(model.states), model.steps
    stride, x = step.transition.shape[1], ca.SX.sym("x", size)
    terminal = ca.evalf(ca.hessian(model.terminal(x, 1), x)[0]).full()
    hessian = ca.DM(sparse.block_diag([step.curvature] * steps + [terminal], format="csc"))
    reached = sparse.hstack([sparse.block_diag([step.transition] * steps), sparse.csc_matrix((steps * size, size))])
    following = sparse.kron(sparse.eye(steps, steps + 1, k=1), sparse.eye(size, stride), "csc")[:, : hessian.size1()]
    gaps = ca.DM(sparse.csc_matrix(reached - following))
    scalars = (model.states + model.controls) * steps + model.states
    lower, upper = np.array([scalar.low for scalar in scalars]), np.array([scalar.high for scalar in scalars])
    lower[:size] = upper[:size] = model.start
    layout = {"N": steps, "nx": [size] * (steps + 1), "nu": [stride - size] * steps + [0], "ng": [0] * (steps + 1)}
    # CasADi bounds every state, by `inf` if need be. With the default of 1e8, HPIPM never meets its tolerance.
    options = layout | {"error_on_fail": False, "inf": 100, "hpipm": {"mode": mode}}
    qp = ca.conic("qp", "hpipm", {"h": hessian.sparsity(), "a": gaps.sparsity()}, options)
    given = {"h": hessian, "a": gaps, "lba": 0, "uba": 0, "lbx": ca.DM(lower), "ubx": ca.DM(upper)}
    building = time.perf_counter() - began
    seconds, answer = best_of(lambda: qp(**given))
    return Timing(seconds, seconds + building), answer["x"].full()[:-size].reshape(steps, stride).T[size:]
