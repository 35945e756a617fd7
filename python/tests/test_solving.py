import json
import pickle
import signal
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import extragrad
import numpy as np
import pytest

PROJECT = Path(__file__).resolve().parents[2]
CAR = PROJECT / "problems" / "rocket-car.toml"
COMMAND = Path(sys.executable).with_name("extragrad")
pytestmark = pytest.mark.filterwarnings("ignore::extragrad.ExtragradWarning")

# The least effort that brings x to zero in unit time is mass²·x².
GLIDE = {
    "kind": "control",
    "horizon": 1,
    "parameters": {"mass": 1},
    "states": {"x": {"initial": 1, "final": 0, "rate": "u / mass"}},
    "controls": {"u": {}},
    "minimize": {"running": "u^2"},
}


def test_a_file_a_dict_and_the_command_agree():
    printed = json.loads(subprocess.run([COMMAND, "solve", CAR, "--json"], capture_output=True, check=True).stdout)
    for spec in (CAR, str(CAR), tomllib.loads(CAR.read_text())):
        result = extragrad.solve(spec)
        assert (result.status, result.objective) == ("converged", printed["objective"])
        assert result.controls["thrust"].tolist() == printed["controls"]["thrust"]
        assert result.to_dict().keys() == printed.keys()


def test_a_problem_follows_its_initial_state_and_its_parameters():
    problem = extragrad.Problem(GLIDE, verify=False)
    first = problem.solve()
    assert first.objective == pytest.approx(1)
    assert problem.solve(initial=[3], warm_start=first).objective == pytest.approx(9)
    assert problem.solve(parameters={"mass": 2}, warm_start=first).objective == pytest.approx(36)
    with pytest.raises(extragrad.Error, match="no such parameter"):
        problem.solve(parameters={"mas": 2})
    with pytest.raises(extragrad.Error, match="needs 1 finite"):
        problem.solve(initial=[1, 2])
    assert problem.solve().objective == pytest.approx(36)


def test_a_problem_compiles_again_only_for_a_value_that_is_built_in():
    spec = GLIDE | {"parameters": {"mass": 1, "goal": np.array([0.0, 0.0]), "start": 1, "gain": np.eye(2)}}
    spec["states"] = {"x": {"initial": "start", "rate": "gain[2, 2] * u / mass"}}
    spec["constraints"] = {"terminal": ["x == goal[2]"]}
    problem = extragrad.Problem(spec)
    problem.solve()
    # Later changes to the user's own spec reach nothing.
    spec["horizon"] = 5
    spec["parameters"]["gain"][:] = 7
    for parameters, objective, compiles in [
        ({"mass": np.float32(2)}, 4, False),
        ({"goal": np.array([0, 4]), "start": 1}, 36, False),
        ({"start": 3}, 4, True),
        ({"gain": 2 * np.eye(2)}, 1, True),
        ({"gain": 2 * np.eye(2), "goal": [0, 5]}, 4, False),
    ]:
        job = problem._job
        assert problem.solve(parameters=parameters).objective == pytest.approx(objective)
        assert (problem._job is not job) == compiles


def test_a_problem_keeps_the_spec_that_its_file_had(tmp_path):
    path = tmp_path / "glide.json"
    path.write_text(json.dumps(GLIDE | {"horizon": "mass"}))
    problem = extragrad.Problem(path)
    path.unlink()
    assert problem.solve(parameters={"mass": 2}).objective == pytest.approx(2)


def test_ctrl_c_ends_a_warm_solve_and_the_problem_goes_on():
    solver = {"method": "tseng", "tolerance": 0, "max_iterations": "count", "max_seconds": 600}
    problem = extragrad.Problem(GLIDE | {"parameters": {"mass": 1, "count": 10**9}, "solver": solver})
    warm = extragrad.solve(GLIDE)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        problem.solve(warm_start=warm)
    assert problem.solve(parameters={"count": 5}, warm_start=warm).iterations == 5


def test_arrays_go_where_files_do_in_control_and_in_inequalities():
    spec = GLIDE | {"parameters": {"masses": np.array([[2.0, 3.0], [4.0, 5.0]])}}
    spec["states"] = {"x": {"initial": 1, "final": 0, "rate": "u / masses[1, 2]"}}
    assert extragrad.solve(spec).objective == pytest.approx(9)
    operator = {"matrix": np.array([[2.0, 1.0], [0.0, 1.0]]), "offset": np.array([-4.0, -2.0])}
    assert extragrad.solve({"kind": "vi", "operator": operator}).solution == pytest.approx([1, 2])


def test_a_result_pickles_shows_its_report_and_saves(tmp_path):
    result = extragrad.solve(CAR)
    result.save(tmp_path / "whole")
    assert (tmp_path / "whole" / "controls.png").exists()
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.states["position"], result.states["position"])
    assert "&lt;svg" in copy._repr_html_() and "converged" in repr(copy)
    assert extragrad.solve(CAR, warm_start=copy).iterations < result.iterations
    with pytest.raises(FileExistsError):
        copy.save(tmp_path / "whole")


def test_bad_input_raises_the_message_of_the_command(tmp_path):
    (tmp_path / "bad.toml").write_text(CAR.read_text().replace("horizon", "horizn"))
    printed = subprocess.run([COMMAND, "solve", tmp_path / "bad.toml"], capture_output=True, text=True)
    with pytest.raises(extragrad.Error) as caught:
        extragrad.solve(tmp_path / "bad.toml")
    assert (printed.returncode, printed.stderr) == (2, f"error: {caught.value}\n")


def test_a_solve_that_fails_warns():
    with pytest.warns(extragrad.ExtragradWarning, match="iteration_limit"):
        assert not extragrad.solve(tomllib.loads(CAR.read_text()) | {"solver": {"max_iterations": 1}}).success


def test_another_thread_runs_during_a_solve_and_can_interrupt_it():
    endless = {"method": "tseng", "tolerance": 0, "max_iterations": 10**9, "max_seconds": 600}
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        extragrad.solve({"kind": "recovery", "synthetic": {}, "solver": endless})


def test_the_python_of_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("problems", "data"):
        Path(folder).symlink_to(PROJECT / folder)
    for page in ("README.md", "docs/python.md"):
        blocks = [block.split("```")[0] for block in (PROJECT / page).read_text().split("```python\n")[1:]]
        assert blocks
        exec("".join(blocks), {})
