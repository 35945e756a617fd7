"""Writes the data files of the shipped problems. They are all synthetic. Needs NumPy: `python data/generate.py`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
HERE = Path(__file__).parent


def save(name: str, columns: dict[str, Array]) -> None:
    rows = [",".join("" if np.isnan(x) else f"{x:.6g}" for x in row) for row in zip(*columns.values(), strict=True)]
    (HERE / name).write_text("\n".join([",".join(columns), *rows, ""]))


def sensing(rng: np.random.Generator) -> None:
    matrix, truth = rng.standard_normal((40, 100)).round(3), np.zeros(100)
    truth[rng.choice(100, 5, replace=False)] = [1.5, -1.0, 0.8, -2.0, 1.2]
    np.save(HERE / "sensing-matrix.npy", matrix)
    save("sensing-measurements.csv", {"y": matrix @ truth + 0.01 * rng.standard_normal(40)})
    save("sensing-truth.csv", {"x": truth})


def seismic(rng: np.random.Generator) -> None:
    phase = (np.arange(-12, 13) / 3.0) ** 2
    ricker = (1 - 2 * phase) * np.exp(-phase)
    layers = np.zeros(400)
    layers[20 + np.cumsum(rng.integers(9, 36, 15))] = (rng.choice([-1, 1], 15) * rng.uniform(0.3, 1, 15)).round(2)
    trace = np.convolve(layers, ricker, "same") + 0.01 * rng.standard_normal(400)
    save("seismic-wavelet.csv", {"wavelet": ricker})
    save("seismic.csv", {"trace": trace, "reflectivity": layers})


def vibration(rng: np.random.Generator) -> None:
    time = (np.arange(512) + 0.5) / 512
    true = np.array([1.0, 0.5, 0.3, 0.2]) @ np.cos(np.pi * np.outer([14, 28, 43, 91], time))
    recorded = true + 0.01 * rng.standard_normal(512)
    for start in rng.choice(490, 14, replace=False):
        recorded[start : start + rng.integers(8, 30)] = np.nan
    save("vibration.csv", {"recorded": recorded, "true": true})


def process(rng: np.random.Generator) -> None:
    settings = {
        "temperature": (350, 8), "pressure": (12, 3), "flow": (40, 6), "stirring": (300, 40), "catalyst": (5, 2),
        "humidity": (45, 10), "acidity": (7, 1.5), "batch": (800, 90), "age": (30, 9), "shift": (2, 0.8),
    }  # fmt: skip
    table = {name: (mean + spread * rng.standard_normal(80)).round(1) for name, (mean, spread) in settings.items()}
    gain = 0.5 * table["temperature"] + 1.5 * table["catalyst"] - 2 * table["acidity"] - 100
    save("process.csv", table | {"yield": (gain + 0.5 * rng.standard_normal(80)).round(2)})


def town(rng: np.random.Generator) -> None:
    side = 7
    junctions = np.arange(side * side).reshape(side, side)
    pairs = [pair for line in [*junctions, *junctions.T] for pair in zip(line[:-1], line[1:], strict=True)]
    roads = pairs + [(end, start) for start, end in pairs]
    balance = np.zeros((junctions.size, len(roads)))
    for road, (start, end) in enumerate(roads):
        balance[[start, end], road] = 1, -1
    # All trips end at the centre, whose own balance follows from the others.
    np.savetxt(HERE / "junctions.csv", np.delete(balance, junctions.size // 2, axis=0), fmt="%d", delimiter=",")
    save("trips.csv", {"trips": rng.uniform(40, 200, junctions.size - 1).round()})
    minutes, capacity = rng.uniform(2, 5, len(roads)).round(1), rng.choice([400.0, 800.0, 1200.0], len(roads))
    save("roads.csv", {"minutes": minutes, "capacity": capacity})


def household(rng: np.random.Generator) -> None:
    hour = np.arange(72.0)
    clock = hour % 24
    price = 0.16 + 0.06 * np.exp(-((clock - 8) ** 2) / 4) + 0.2 * np.exp(-((clock - 19) ** 2) / 5)
    sun = np.maximum(0, np.sin((clock - 5.5) / 13 * np.pi)) * np.repeat([3.2, 1.1, 2.6], 24)
    load = 0.35 + 0.6 * np.exp(-((clock - 7) ** 2) / 2) + 1.4 * np.exp(-((clock - 19) ** 2) / 6)
    noisy = {"price": price + 0.01 * rng.standard_normal(72), "sun": sun, "load": load + 0.2 * rng.random(72)}
    save("household.csv", {"hour": hour} | {name: values.round(3) for name, values in noisy.items()})


def track(_: np.random.Generator) -> None:
    turn = np.linspace(0, 2 * np.pi, 200_001)
    radius = 1 + 0.3 * np.cos(2 * turn + 0.5) + 0.22 * np.sin(3 * turn) + 0.05 * np.cos(5 * turn)
    line = radius * np.exp(1j * turn)
    velocity = np.gradient(line, turn, edge_order=2)
    length = np.concatenate([[0], np.cumsum(np.abs(np.diff(line)))])
    metres = 600 / length[-1]
    heading = np.unwrap(np.angle(velocity))
    bend = np.gradient(heading, turn, edge_order=2) / np.abs(velocity) / metres
    distance = np.linspace(0, 600, 201)
    columns = {"bend": bend, "east": metres * line.real, "north": metres * line.imag, "heading": heading}
    sampled = {name: np.interp(distance, metres * length, values) for name, values in columns.items()}
    save("track.csv", {"distance": distance} | sampled)


def reaction(rng: np.random.Generator) -> None:
    minutes = np.array([1, 2, 4, 6, 9, 12, 16, 20, 25, 30, 40, 50, 60], dtype=float)
    rates = np.array([[-0.18, 0.04, 0], [0.18, -0.04 - 0.07, 0], [0, 0.07, 0]])
    decays, modes = np.linalg.eig(rates)
    true = (modes @ (np.exp(np.outer(decays, minutes)) * np.linalg.solve(modes, [2, 0, 0])[:, None])).real
    measured = (true + 0.03 * rng.standard_normal(true.shape)).round(3)
    measured[1, [3, 9]] = np.nan
    save("reaction.csv", {"minutes": minutes, "feed": measured[0], "product": measured[1], "waste": measured[2]})


def tower(_: np.random.Generator) -> None:
    floors = 12
    springs = np.linspace(900, 450, floors)
    above = np.append(springs[1:], 0)
    stiffness = np.diag(springs + above) - np.diag(springs[1:], 1) - np.diag(springs[1:], -1)
    squares, modes = np.linalg.eigh(stiffness)
    damping = modes @ np.diag(0.04 * np.sqrt(squares)) @ modes.T
    zero = np.zeros((floors, floors))
    a = np.block([[zero, np.eye(floors)], [-stiffness, -damping]])
    b = np.zeros((2 * floors, 2))
    b[[floors + 5, 2 * floors - 1], [0, 1]] = 1
    for name, matrix in {"tower-a.csv": a, "tower-b.csv": b}.items():
        np.savetxt(HERE / name, matrix + 0.0, fmt="%.5g", delimiter=",")


if __name__ == "__main__":
    for seed, write in enumerate([sensing, seismic, vibration, process, town, household, track, reaction, tower]):
        write(np.random.default_rng(seed))
