"""How many measurements recover 20 spikes? Each trial is a task on a Dask cluster.

Needs `dask[distributed]`. To go past one machine, install extragrad on each, and give `Client` a scheduler's address.
"""

import extragrad
from dask.distributed import Client, LocalCluster

TRIALS = 20


def is_recovered(seed: int, measurements: int) -> bool:
    synthetic = {"length": 256, "spikes": 20, "measurements": measurements, "noise": 0, "seed": seed}
    result = extragrad.solve({"kind": "recovery", "synthetic": synthetic, "model": {"noise": 0}})
    return bool(result.success and result.mse < 1e-10)


if __name__ == "__main__":
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        tasks = {count: client.map(is_recovered, range(TRIALS), measurements=count) for count in range(40, 121, 20)}
        for count, trials in tasks.items():
            print(f"{count} measurements: {sum(client.gather(trials))} of {TRIALS}")
