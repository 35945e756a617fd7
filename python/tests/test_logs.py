import extragrad
import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize("form", [lambda t: t, pd.Series, lambda t: t.to_pydatetime().tolist()])
def test_timestamps_of_pandas_go_through_a_change_of_the_clocks(form):
    times = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin")
    spec = {
        "kind": "control",
        "horizon": 3,
        "time_unit": "h",
        "start_time": times[1],
        "tables": {"p": {"at": form(times), "values": [9, 1, 20, 300], "interpolation": "previous"}},
        "states": {"total": {"initial": 0, "rate": "p(t)"}},
        "grid": {"steps": 3},
    }
    result = extragrad.solve(spec)
    assert np.allclose(result.states["total"], [0, 1, 21, 321])
    assert pd.Timestamp(result.timestamps[1]) == times[2]


def test_a_long_frame_holds_several_experiments():
    frame = pd.DataFrame({"who": pd.Categorical(list("aaabbb")), "time": pd.to_timedelta([1, 2, 30] * 2, "h")})
    frame["y"] = [2, 4, 60, 3, 6, 90.0]
    fit = {"at": frame.time, "by": frame.who, "values": {"y": frame.y}, "weights": {"y": 1 / frame.y}}
    model = {"variables": {"rate": {"each": True}}, "states": {"y": {"initial": 0, "rate": "rate"}}}
    result = extragrad.solve({"kind": "control", "time_unit": "h", "fit": fit} | model)
    assert {one["name"]: one["variables"]["rate"] for one in result.experiments} == pytest.approx({"a": 2, "b": 3})
