"""Times how long a result of 12 megapixels takes to reach Python, once it has been solved for."""

import time
import warnings

import extragrad
import numpy as np

warnings.simplefilter("ignore", extragrad.ExtragradWarning)
picture = np.random.default_rng(0).random((3000, 4000))
result = extragrad.recover(signal=picture, basis="tv", penalty=0.1, solver={"max_iterations": 1})
began = time.perf_counter()
keys = result.to_dict()
print(f"{len(keys)} keys, with two arrays of the shape {result.signal.shape}, in {time.perf_counter() - began:.3f} s")
