"""What a solve returns."""

import html
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ._native import Outcome


class ExtragradWarning(UserWarning):
    """A doubt about the data or the answer, or a solve that did not succeed."""


def with_arrays(value: Any) -> Any:
    """Lists of numbers become arrays, in which `null` is NaN."""
    if isinstance(value, dict):
        return {key: with_arrays(entry) for key, entry in value.items()}
    if not isinstance(value, list):
        return value
    if all(entry is None or isinstance(entry, int | float) for entry in value):
        return np.array(value, int if all(isinstance(entry, int) for entry in value) else float)
    entries = [with_arrays(entry) for entry in value]
    is_matrix = all(isinstance(entry, np.ndarray) and entry.shape == entries[0].shape for entry in entries)
    return np.array(entries) if is_matrix else entries


class Result:
    """Each key of `result.json` is an attribute, with arrays for its lists of numbers.

    A signal has its own shape here, and is complex if it has imaginary parts.
    """

    def __init__(self, outcome: Outcome) -> None:
        # An unpickled result has no outcome, and keeps its three texts in its place.
        self._outcome: Outcome | None = outcome
        self._texts: dict[str, str] = {}
        self._fields: dict[str, Any] | None = None
        self.status, self.message, self.success, self.warnings = outcome.verdict()

    def _text(self, form: str) -> str:
        return self._texts[form] if self._outcome is None else str(getattr(self._outcome, form)())

    def to_dict(self) -> dict[str, Any]:
        """All the keys."""
        if self._fields is None:
            keys = json.loads(self._text("json"))
            fields = {key: value if key in ("spec", "warnings") else with_arrays(value) for key, value in keys.items()}
            for key in ("signal", "filled", "coefficients"):
                if f"{key}_imag" in fields:
                    fields[key] = fields[key] + 1j * fields[f"{key}_imag"]
                if key != "coefficients" and key in fields and "shape" in fields:
                    fields[key] = fields[key].reshape(fields["shape"])
            self._fields = fields
        return self._fields

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_"):
            raise AttributeError(key)
        value = self._outcome.quick(key) if self._outcome else None
        if value is None:
            if key not in self.to_dict():
                raise AttributeError(f"this result has no `{key}`; it has {', '.join(self.to_dict())}")
            value = self.to_dict()[key]
        setattr(self, key, value)
        return value

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.to_dict()})

    def __repr__(self) -> str:
        return self._text("summary")

    def _repr_html_(self) -> str:
        # The report is a whole page, whose style must not reach the notebook.
        return f'<iframe sandbox srcdoc="{html.escape(self._text("report"))}" width="100%" height="600"></iframe>'

    def __getstate__(self) -> dict[str, Any]:
        texts = {form: self._text(form) for form in ("json", "summary", "report")}
        verdict = {key: getattr(self, key) for key in ("status", "message", "success", "warnings")}
        return {"_outcome": None, "_texts": texts, "_fields": None, **verdict}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the files that the command would. After pickling, it writes only `result.json` and `report.html`."""
        if self._outcome is not None:
            return self._outcome.save(folder)
        files = {Path(folder, "result.json"): "json", Path(folder, "report.html"): "report"}
        if taken := [str(path) for path in files if path.exists()]:
            raise FileExistsError(f"{taken[0]} is there already")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, form in files.items():
            path.write_text(self._text(form), encoding="utf-8")
        return None
