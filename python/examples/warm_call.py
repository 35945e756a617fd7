"""Times the warm solves of a control loop whose motor fades, and how much of each is spent outside the solver."""

import statistics
import time

import extragrad
import numpy as np

PENDULUM = {
    "kind": "control",
    "horizon": 1,
    "parameters": {"gain": 1},
    "states": {
        "angle": {"initial": 0, "rate": "spin"},
        "spin": {"initial": 0, "rate": "9.81 * sin(angle) + gain * torque"},
    },
    "controls": {"torque": {"min": -6, "max": 6}},
    "minimize": {"running": "angle^2 + 0.1 * spin^2 + 0.001 * torque^2"},
    "grid": {"steps": 50, "scheme": "rk4"},
}

if __name__ == "__main__":
    problem = extragrad.Problem(PENDULUM, verify=False)
    state = np.array([0.4, 0.0])
    plans, calls = [], []
    plan = None
    for sample in range(301):
        gain = 1 - sample / 1000
        began = time.perf_counter()
        plan = problem.solve(initial=state, parameters={"gain": gain}, warm_start=plan)
        torque = plan.controls["torque"][0]
        calls.append(1e6 * (time.perf_counter() - began))
        plans.append(plan)
        state += 0.02 * np.array([state[1], 9.81 * np.sin(state[0]) + gain * torque + 1.5 * np.sin(0.06 * sample)])
    outside = [call - 1e6 * plan.seconds["solve"] for call, plan in zip(calls, plans, strict=True)]
    print(
        f"The median call takes {statistics.median(calls):.0f} µs, {statistics.median(outside):.0f} outside the solver."
    )
