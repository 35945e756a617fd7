"""Solving a spec, once or again and again."""

import json
import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import encode
from ._native import Error, Inputs, Job
from ._result import ExtragradWarning, Result

Spec = str | os.PathLike[str] | Mapping[str, Any]
Start = Result | str | os.PathLike[str] | None
MODEL_KEYS = {"radius", "penalty", "noise", "basis", "window", "groups", "joint", "ridge", "path", "weights"}
MODEL_KEYS |= {"nonnegative", "debias", "intercept", "standardize"}


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(entry)}" for key, entry in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def build(spec: Spec, parameters: Mapping[str, Any], *, may_lend: bool) -> Job:
    inputs = Inputs()
    encoded = encode(parameters, ("parameters",), inputs, may_lend=False)
    changes = [(f"parameters.{name}", as_toml(value)) for name, value in encoded.items()]
    if not isinstance(spec, Mapping):
        return Job(spec, "", changes, inputs)
    # The arrays of the new values have the names that those of the old ones would get.
    if isinstance(spec.get("parameters"), Mapping):
        kept = {name: 0 if name in parameters else value for name, value in spec["parameters"].items()}
        spec = {**spec, "parameters": kept}
    text = json.dumps(encode(spec, (), inputs, may_lend=may_lend), indent=2, ensure_ascii=False)
    return Job(None, text, changes, inputs)


def run(job: Job, initial: list[float] | None, start: Start, *, verify: bool) -> Result:
    if not isinstance(start, Result):
        outcome = job.solve(initial, None, start, verify)
    elif start._outcome is not None:
        outcome = job.solve(initial, start._outcome, None, verify)
    else:
        with tempfile.TemporaryDirectory() as folder:
            start.save(folder)
            outcome = job.solve(initial, None, Path(folder, "result.json"), verify)
    result = Result(outcome)
    for text in result.warnings if result.success else [*result.warnings, f"{result.status}: {result.message}"]:
        warnings.warn(text, ExtragradWarning, stacklevel=3)
    return result


def solve(spec: Spec, *, parameters: Mapping[str, Any] | None = None, warm_start: Start = None) -> Result:
    """Solves the spec in a file, or a dict of the same shape with arrays wherever a file may go."""
    return run(build(spec, parameters or {}, may_lend=True), None, warm_start, verify=True)


def recover(*, solver: Mapping[str, Any] | None = None, warm_start: Start = None, **keys: Any) -> Result:
    """Recovers a sparse signal. Each key is one of `[data]` or `[model]`, and `solver` is the table of that name."""
    given = {key: value for key, value in keys.items() if value is not None}
    data = {key: value for key, value in given.items() if key not in MODEL_KEYS}
    model = {key: value for key, value in given.items() if key in MODEL_KEYS}
    spec = {"kind": "recovery", "data": data, "model": model, "solver": solver or {}}
    return run(build(spec, {}, may_lend=True), None, warm_start, verify=True)


class Problem:
    """A spec that is compiled once, for a loop.

    Without `verify`, a control problem skips its replay, for which a real-time loop has no use.
    """

    def __init__(self, spec: Spec, *, verify: bool = True) -> None:
        self._spec = spec if isinstance(spec, Mapping) else Path(spec).absolute()
        self._verify = verify
        self._initial: list[float] | None = None
        self._parameters: dict[str, Any] = {}
        self._job = build(self._spec, {}, may_lend=False)

    def solve(
        self, *, initial: ArrayLike | None = None, parameters: Mapping[str, Any] | None = None, warm_start: Start = None
    ) -> Result:
        """`initial` and `parameters` hold for later solves too. A changed parameter compiles the spec again."""
        if parameters and not all(
            np.array_equal(value, self._parameters.get(key, ())) for key, value in parameters.items()
        ):
            merged = self._parameters | {key: np.array(value) for key, value in parameters.items()}
            self._job, self._parameters = build(self._spec, merged, may_lend=False), merged
        state = self._initial
        if initial is not None:
            values = np.asarray(initial)
            if values.ndim != 1 or values.dtype.kind not in "iuf":
                raise Error("`initial` must be a list with a real number for each state")
            state = values.tolist()
        result = run(self._job, state, warm_start, verify=self._verify)
        self._initial = state
        return result
