"""A spec that holds arrays, as JSON that names them and the arrays that go with it."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._native import Error, Inputs

Keys = tuple[str, ...]
Array = NDArray[Any]
# Keys that take a file as well as a list, whatever their table.
TAKE_FILES = {"matrix", "equal_matrix", "weights", "groups"}
# The keys of `[data]` that take no file.
SMALL = {"shape", "origin", "gap"}


def encode(value: Any, keys: Keys, inputs: Inputs, *, may_lend: bool) -> Any:
    """Without `may_lend`, no later change to an array reaches the inputs."""
    if isinstance(value, Mapping):
        return {str(key): encode(entry, (*keys, str(key)), inputs, may_lend=may_lend) for key, entry in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    name = f"<{'.'.join(keys)}>"
    is_data = len(keys) == 2 and keys[0] == "data" and keys[1] not in SMALL
    is_parameter = keys[-2:-1] == ("parameters",) and keys[0] != "solver"
    if isinstance(value, list | tuple) and not (is_data and np.asarray(value, object).size and is_numeric(value)):
        return [encode(entry, (*keys, str(k)), inputs, may_lend=may_lend) for k, entry in enumerate(value)]
    if is_data or is_parameter or keys[-1] in TAKE_FILES or keys[-1] == "file":
        add(value, name, inputs, may_lend=may_lend and keys == ("data", "matrix"))
        return {"file": name} if is_parameter else name
    return encode(numbers(value, name).tolist(), keys, inputs, may_lend=may_lend)


def is_numeric(entries: Any) -> bool:
    try:
        return np.asarray(entries).dtype.kind in "biufc"
    except ValueError:
        return False


def numbers(value: Any, name: str) -> Array:
    """What a masked array hides is a gap."""
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biufc":
        raise Error(f"{name} must be numbers, and is {type(value).__name__} of the type {array.dtype}")
    return np.where(np.ma.getmaskarray(value), np.nan, array) if np.ma.is_masked(value) else array


def flat(array: Array) -> Array:
    return np.require(array.ravel("F"), np.float64, ["C", "A"])


def parts(array: Array) -> list[Array]:
    return [flat(array.real), flat(array.imag)] if np.iscomplexobj(array) else [flat(array)]


def add(value: Any, name: str, inputs: Inputs, *, may_lend: bool) -> None:
    headings = None
    if hasattr(value, "tocsc"):
        matrix = (value.reshape(-1, 1) if value.ndim == 1 else value).tocsc(copy=True)
        matrix.sum_duplicates()
        pattern = matrix.indptr.astype(np.uintp), matrix.indices.astype(np.uintp)
        return inputs.add_sparse(name, matrix.shape, pattern, parts(matrix.data))
    if hasattr(value, "rmatvec"):
        if name != "<data.matrix>":
            raise Error(f"{name} cannot be an operator; only the `matrix` of a recovery can")
        return add_operator(value, name, inputs)
    if hasattr(value, "select_dtypes"):
        if words := [str(heading) for heading in value.select_dtypes(exclude=["number", "bool"]).columns]:
            raise Error(f"{name} has columns that are not numbers, so drop them: {', '.join(words)}")
        # Columns that are merely numbered have no headings.
        headings = None if list(value.columns) == list(range(value.shape[1])) else list(map(str, value.columns))
        value = value.to_numpy(complex if any(kind.kind == "c" for kind in value.dtypes) else float, na_value=np.nan)
    array = numbers(value, name)
    if not 1 <= array.ndim <= (2 if np.iscomplexobj(array) else 3) or array.size == 0:
        raise Error(f"{name} has the shape {array.shape}; give a list, a matrix, or real rows × columns × channels")
    if may_lend and array.ndim == 2 and headings is None and not np.iscomplexobj(array):
        return inputs.lend_matrix(name, len(array), flat(array))
    first, *others = np.moveaxis(array, 2, 0) if array.ndim == 3 else [array.reshape(len(array), -1)]
    return inputs.add_dense(name, first.shape, parts(first), [flat(channel) for channel in others], headings)


def add_operator(operator: Any, name: str, inputs: Inputs) -> None:
    rows, columns = map(int, operator.shape)
    kind = complex if np.issubdtype(operator.dtype, np.complexfloating) else float

    def part_of(product: Callable[[Array], Any], length: int, factor: complex) -> Callable[[Array], Array]:
        def real_product(x: Array) -> Array:
            image = np.asarray(product(x.astype(kind))).ravel()
            if len(image) != length or (kind is float and np.iscomplexobj(image)):
                raise Error(f"{name} gave {len(image)} numbers of the type {image.dtype}, and not {length} of its own")
            return flat((factor * image).real)

        return real_product

    # The imaginary part of A gives Im(Ax), and its transpose gives −Im(Aᴴr).
    factors: list[tuple[complex, complex]] = [(1, 1), (-1j, 1j)] if kind is complex else [(1, 1)]
    products = [[part_of(operator.matvec, rows, one), part_of(operator.rmatvec, columns, two)] for one, two in factors]
    inputs.add_operator(name, (rows, columns), products)
