"""Solving a spec, once or again and again."""

import copy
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
from ._native import Spec as Loaded
from ._result import ExtragradWarning, Result

Spec = str | os.PathLike[str] | Mapping[str, Any]
Start = Result | str | os.PathLike[str] | None
REAL = (float, int, np.floating, np.integer)
MODEL_KEYS = {"radius", "penalty", "noise", "basis", "window", "groups", "joint", "ridge", "path", "weights"}
MODEL_KEYS |= {"nonnegative", "debias", "intercept", "standardize"}


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(entry)}" for key, entry in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def snapshot(value: Any) -> Any:
    """A copy that no later change reaches. An operator is only functions, and stays as it is."""
    if isinstance(value, Mapping):
        return {key: snapshot(entry) for key, entry in value.items()}
    return value if hasattr(value, "rmatvec") else copy.deepcopy(value)


def is_same(old: Any, new: Any) -> bool:
    if hasattr(old, "toarray") and hasattr(new, "toarray"):
        old, new = old.toarray(), new.toarray()
    return not np.ma.is_masked(new) and np.array_equal(old, new)


def as_lists(parameters: Mapping[str, Any]) -> list[tuple[str, list[float]]] | None:
    """`None` unless each value is a real number, or a plain list of them."""
    lists = []
    for name, value in parameters.items():
        if isinstance(value, np.ndarray):
            value = value.tolist()
        entries = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(entry, REAL) and not isinstance(entry, bool) for entry in entries):
            return None
        lists.append((name, [float(entry) for entry in entries]))
    return lists


def build(spec: Loaded | Mapping[str, Any], parameters: Mapping[str, Any], *, for_loop: bool) -> Job:
    inputs = Inputs()
    encoded = encode(parameters, ("parameters",), inputs, may_lend=False)
    changes = [(f"parameters.{name}", as_toml(value)) for name, value in encoded.items()]
    if not isinstance(spec, Mapping):
        return Job(spec, changes, inputs, for_loop)
    # The arrays of the new values have the names that those of the old ones would get.
    if isinstance(spec.get("parameters"), Mapping):
        kept = {name: 0 if name in parameters else value for name, value in spec["parameters"].items()}
        spec = {**spec, "parameters": kept}
    text = json.dumps(encode(spec, (), inputs, may_lend=not for_loop), indent=2, ensure_ascii=False)
    return Job(Loaded.parse(text), changes, inputs, for_loop)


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
    source = spec if isinstance(spec, Mapping) else Loaded.load(spec)
    return run(build(source, parameters or {}, for_loop=False), None, warm_start, verify=True)


def recover(*, solver: Mapping[str, Any] | None = None, warm_start: Start = None, **keys: Any) -> Result:
    """Recovers a sparse signal. Each key is one of `[data]` or `[model]`, and `solver` is the table of that name."""
    given = {key: value for key, value in keys.items() if value is not None}
    data = {key: value for key, value in given.items() if key not in MODEL_KEYS}
    model = {key: value for key, value in given.items() if key in MODEL_KEYS}
    spec = {"kind": "recovery", "data": data, "model": model, "solver": solver or {}}
    return run(build(spec, {}, for_loop=False), None, warm_start, verify=True)


class Problem:
    """A spec that is compiled once, for a loop.

    Without `verify`, a control problem skips its replay, for which a real-time loop has no use.
    """

    def __init__(self, spec: Spec, *, verify: bool = True) -> None:
        self._spec = snapshot(spec) if isinstance(spec, Mapping) else Loaded.load(Path(spec).absolute())
        self._verify = verify
        self._initial: list[float] | None = None
        self._parameters: dict[str, Any] = {}
        self._job = build(self._spec, {}, for_loop=True)

    def solve(
        self, *, initial: ArrayLike | None = None, parameters: Mapping[str, Any] | None = None, warm_start: Start = None
    ) -> Result:
        """`initial` and `parameters` hold for later solves too."""
        if parameters:
            self._set(parameters)
        state = self._initial
        if initial is not None:
            values = np.asarray(initial)
            if values.ndim != 1 or values.dtype.kind not in "iuf":
                raise Error("`initial` must be a list with a real number for each state")
            state = values.tolist()
        result = run(self._job, state, warm_start, verify=self._verify)
        self._initial = state
        return result

    def _set(self, parameters: Mapping[str, Any]) -> None:
        """Compiles the spec again only for a value that is built into the problem, such as a bound or a matrix."""
        changed = {name: copy.deepcopy(value) for name, value in parameters.items() if not self._has(name, value)}
        lists = as_lists(changed)
        if lists is None or not self._job.set_parameters(lists):
            self._job = build(self._spec, self._parameters | changed, for_loop=True)
        self._parameters |= changed

    def _has(self, name: str, value: Any) -> bool:
        """Whether the parameter has this value already. Numbers cost less to set than to compare."""
        return name in self._parameters and not isinstance(value, REAL) and is_same(self._parameters[name], value)
