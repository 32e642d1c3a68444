import copy
import pickle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import jaxode
from common import BOX, ROOT, assert_same_trials, bowl
from jaxode._util import npz

DE = jaxode.DE(population_size=20)


def rich_optimizer():
    return jaxode.Optimizer(
        {"size": [(-3, 5), (-1, 9)], "count": (-8, 2), "unused": None},
        jaxode.ODE(population_size=10, jump_rate=jaxode.LinearSchedule(0.6, 0.1)),
        trials=2,
        seed=2**63,
        max_evals=150,
        target=-1e-6,
        patience=90,
        maximize=True,
        constrained=True,
        integrality={"count": True},
    )


def advanced(optimizer, steps=1000):
    while steps and not optimizer.done:
        points, steps = optimizer.ask(), steps - 1
        optimizer.tell(-np.abs(points["count"] + 3) - points["size"][:, 0] ** 2, points["size"] - 4)
    return optimizer


def assert_same_ends(a, b):
    np.testing.assert_equal(vars(advanced(a).result().trials), vars(advanced(b).result().trials))


def through_a_file(optimizer):
    optimizer.save("optimizer.npz")
    return jaxode.Optimizer.load("optimizer.npz")


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o)), through_a_file]
)
def test_a_duplicate_goes_on_like_the_original(duplicate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    optimizer = advanced(rich_optimizer(), 3)
    between = duplicate(optimizer)
    count = len(optimizer.ask()["count"])
    awaiting = duplicate(optimizer)
    assert_same_ends(between, advanced(rich_optimizer()))
    for each in (awaiting, optimizer):
        each.tell(-1.0 - np.arange(count), np.zeros((count, 2)))
    assert_same_ends(awaiting, optimizer)


def test_a_file_of_format_1_still_opens():
    """The file was saved after three steps and an `ask`. Never write it again."""
    stored = jaxode.Optimizer.load(ROOT / "tests/stored/optimizer-1.npz")
    assert stored.result().trials.nfev.tolist() == [30, 30]
    now, then = advanced(rich_optimizer()).result(), advanced(stored).result()
    np.testing.assert_allclose(then.history.best, now.history.best, rtol=1e-6)


class Pair(NamedTuple):
    a: Any
    b: Any


def test_code_is_not_saved_but_passed_again(tmp_path):
    path, bounds = tmp_path / "optimizer.npz", Pair((0, 1), (2, 3))
    algorithm = DE.replace(scale_factor=lambda used: 1 - used / 2)
    optimizer = jaxode.Optimizer(bounds, algorithm)
    optimizer.save(path)
    for given, message in [
        ((), "pass bounds="),
        ((bounds,), "pass algorithm="),
        ((Pair((0, 1), (2, 4)), algorithm), "other bounds"),
        ((bounds, DE), "its scale_factor was"),
    ]:
        with pytest.raises(ValueError, match=message):
            jaxode.Optimizer.load(path, *given)
    np.testing.assert_array_equal(jaxode.Optimizer.load(path, bounds, algorithm).ask().b, optimizer.ask().b)
    npz.write(path, "optimizer", 99, {}, {})
    with pytest.raises(ValueError, match="upgrade"):
        jaxode.Optimizer.load(path)


def test_told_values_keep_their_meaning():
    masked, plain = (jaxode.Optimizer(BOX, DE, trials=2, max_evals=100) for _ in range(2))
    values, failed = bowl(plain.ask()), masked.ask()[:, 0] > 0
    with pytest.raises(ValueError, match="sort_index"):
        masked.tell(pd.Series(values).sort_values())
    masked.tell(np.ma.array(np.where(failed, -999, values), mask=failed))
    plain.tell(np.where(failed, np.nan, values))
    assert_same_trials(masked.result(), plain.result())
    assert masked.result().fun == values[~failed].min()


def test_conditions_are_refused_and_the_points_still_await_their_values():
    optimizer = rich_optimizer()
    size = optimizer.ask()["size"]
    with pytest.raises(TypeError, match=r"g\(x\) <= 0"):
        optimizer.tell(size[:, 0], size <= 4)
    optimizer.tell(size[:, 0], size - 4)
    assert optimizer.result().fun == size[(size <= 4).all(axis=1), 0].max()
