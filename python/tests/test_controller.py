import warnings

import extragrad
import numpy as np
import pytest
import scipy.linalg

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), np.eye(1))
GAIN = np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)


def cart(**more):
    return {
        "kind": "control",
        "horizon": 10,
        "parameters": {"A": A, "B": B, "P": P, "limit": 100, "wall": 50},
        "tables": {"goal": {"at": [0, 1000], "values": [0, 0]}},
        "definitions": {"miss": "x - [goal(t), 0]"},
        "states": {"x": {"size": 2, "initial": np.array([1.0, 0]), "next": "A @ x + B @ u", "max": ["wall", "inf"]}},
        "controls": {"u": {"size": 1, "min": "-limit", "max": "limit"}},
        "minimize": {"running": "miss @ miss + u @ u", "terminal": "miss @ P @ miss"},
    } | more


def test_a_controller_gives_the_law_of_riccatis_equation_however_the_state_is_written():
    controller, x = extragrad.Controller(cart()), np.array([1.0, -2])
    assert controller.status is None and controller.plan is None
    for state in (x, [1, -2], {"x": x}, {"x[2]": -2, "x[1]": 1}, np.array([1.0, 0, -2])[::2], x[:, None]):
        assert np.allclose(controller.step(state), -GAIN @ x)
    assert (controller.status, controller.time, controller.plan.time[0]) == ("converged", 6, 5)
    assert np.allclose(controller.step(x, tables={"goal": ([0, 1000], [3, 3])}), -GAIN @ (x - [3, 0]))
    assert controller.step(x, parameters={"limit": 0.25}) == 0.25


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"state": [np.nan, 0]}, "finite"),
        ({"state": [1]}, "2 finite"),
        ({"state": {"y": 1}}, "labels"),
        ({"state": np.eye(2)}, "shape"),
        ({"parameters": {"limit": -1}}, "no value satisfies"),
        ({"parameters": {"limit": 0.1, "P": [1, 2, 3, 4]}}, "built into"),
        ({"parameters": {"limit": 0.1}, "tables": {"goal": ([1, 0], [0, 0])}}, "must rise"),
    ],
)
def test_an_error_leaves_the_controller_as_it_was(arguments, words):
    controller, x = extragrad.Controller(cart()), np.array([1.0, -2])
    with pytest.raises(extragrad.Error, match=words):
        controller.step(**{"state": x} | arguments)
    assert controller.time == 0 and np.allclose(controller.step(x), -GAIN @ x)


def test_a_failed_sample_warns_and_follows_the_last_plan():
    controller = extragrad.Controller(cart(), parameters={"limit": 5})
    controller.step([1, 0])
    planned = controller.plan.controls["u[1]"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert controller.step([60, 0]) == planned[1]
    assert controller.status == "infeasible" and "x[1] <=" in controller.plan.message and len(caught) == 1


def test_a_loop_is_a_result():
    result = extragrad.solve(cart(loop={"samples": 200}))
    assert result.status == "completed" and set(result.statuses) == {"converged"} and len(result.sample_seconds) == 200
    assert np.isclose(result.objective, P[0, 0])
