"""Compiles CasADi functions to machine code, and keeps the libraries for the next run."""

from __future__ import annotations

import hashlib
import os
import subprocess
from typing import Any

import casadi as ca

from measure import CACHE

# The code is one straight line, on which -O2 takes several times as long and gains next to nothing.
COMPILER = ["gcc", "-O1", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]


def compiled(functions: list[Any]) -> list[Any]:
    generator = ca.CodeGenerator("peer")
    for function in functions:
        generator.add(function)
    source = generator.dump()
    library = CACHE / "compiled" / f"{hashlib.sha256(f'{COMPILER}{source}'.encode()).hexdigest()[:24]}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        unfinished = library.with_suffix(f".{os.getpid()}")
        subprocess.run([*COMPILER, "-x", "c", "-", "-o", unfinished, "-lm"], input=source, text=True, check=True)
        unfinished.rename(library)
    return [ca.external(function.name(), str(library)) for function in functions]
