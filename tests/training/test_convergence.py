"""--tolerance, and the warning about a falling objective."""

import numpy as np
import pytest

from sparkalign.model.alignment import MODEL_NAMES
from sparkalign.model.alignment.ibm import DistortionModel
from tests.helpers import SAMPLE, t_table, train

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]


def iterations_until(history, tolerance):
    objectives = np.array([entry["objective"] for entry in history])
    rises = np.diff(objectives, axis=0) / np.abs(objectives[:-1])
    return 2 + int(np.flatnonzero((rises < tolerance).all(axis=1))[0])


@pytest.mark.parametrize("tolerance", [0.03, 1e-3])
def test_each_stage_ends_when_both_directions_rise_by_less(tolerance, caplog):
    caplog.set_level("INFO", "sparkalign")
    first = iterations_until(train(PAIRS, schedule="ibm1:60").history, tolerance)
    second = iterations_until(train(PAIRS, schedule=f"ibm1:{first},i2cr4:60").history[first:], tolerance)
    expected = train(PAIRS, schedule=f"ibm1:{first},i2cr4:{second}")
    caplog.clear()
    stopped = train(PAIRS, schedule="ibm1:60,i2cr4:60", tolerance=tolerance)
    assert stopped.history == expected.history and t_table(stopped) == t_table(expected)
    assert all(f"{model} ends here, by --tolerance {tolerance:g}" in caplog.text for model in ("ibm1", "i2cr4"))
    assert f"iteration {first + second}/{first + second} i2cr4" in caplog.text


def test_two_stages_of_one_model_are_judged_apart():
    assert len(train(PAIRS, schedule="ibm1:9,ibm1:9", tolerance=1).history) == 4


def test_it_is_said_when_the_iterations_run_out_first(cli):
    err = cli("align", "-i", SAMPLE, "--schedule", "i2cr4:3", "--tolerance", 1e-6).err
    assert "i2cr4 has run out of iterations before meeting --tolerance 1e-06" in err


def test_a_warm_up_does_not_end_its_stage():
    assert len(train(PAIRS, schedule="ibm1:20", agreement=True, warm_up=5, tolerance=1).history) == 7


def test_a_falling_objective_draws_one_warning_where_em_forbids_it(cli, monkeypatch):
    original = DistortionModel.maximize
    monkeypatch.setattr(DistortionModel, "maximize", lambda *call: {"d": original(*call)["d"] * 0.5 ** call[-1]})
    flags = "align", "-i", SAMPLE, "--model", "i2cr3"
    err = cli(*flags).err
    assert err.count("warning: the forward objective of i2cr3 fell from") == 1
    for excuse in (["--agreement"], ["--smoothing", 1], ["--prune", 0.01]):
        assert "fell" not in cli(*flags, *excuse).err


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_rounding_draws_no_such_warning(name, caplog):
    for corpus in (PAIRS, PAIRS[:2]):
        train(corpus, model=name, iterations=120)
    assert "fell" not in caplog.text
