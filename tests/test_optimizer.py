import copy
import pickle
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import jaxode
from common import BOX, ROOT, Recorder, assert_same_trials, bowl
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


def test_values_come_in_any_order_and_in_parts_with_saves_between(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    optimizer, random = rich_optimizer(), np.random.default_rng(0)
    for _ in range(3):
        points, before = optimizer.ask(), optimizer.result().nfev
        values, limits = -np.abs(points["count"] + 3) - points["size"][:, 0] ** 2, points["size"] - 4
        first, *others = random.permutation(len(values))
        optimizer.tell(values[first], limits[first], rows=first)
        optimizer.tell(pd.Series(values)[others[:6]], limits[others[:6]], rows=others[:6])
        optimizer = through_a_file(optimizer)
        assert (optimizer.pending.tolist(), optimizer.result().nfev) == (sorted(others[6:]), before + 7)
        for rows in (None, [first], others[6:7] * 2, [-1], [len(values)], [0.5]):
            with pytest.raises(ValueError, match="rows"):
                optimizer.tell(values, limits, rows=rows)
        optimizer.tell(values[others[6:]], limits[others[6:]], rows=others[6:])
        assert not len(optimizer.pending)
    assert_same_ends(optimizer, rich_optimizer())


def finished(optimizer):
    while not optimizer.done:
        optimizer.tell(bowl(optimizer.ask()))
    return optimizer.result()


def test_more_budget_gives_plain_de_the_run_that_it_would_have_had():
    short, long = (jaxode.Optimizer(BOX, DE, trials=2, max_evals=budget) for budget in (100, 300))
    finished(short)
    with pytest.raises(ValueError, match="new total"):
        short.extend(100)
    short.extend(300)
    np.testing.assert_array_equal(finished(short).trials.x, finished(long).trials.x)


@pytest.mark.slow
def test_more_budget_keeps_what_was_done_in_an_optimizer_and_in_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    optimizer = jaxode.Optimizer(BOX, "lshade", max_evals=400, traces="size")
    first = finished(optimizer)
    optimizer.extend(2000)
    more = finished(through_a_file(optimizer))
    kept = len(first.history.evals)
    assert (more.nfev, more.history.evals[-1], more.earlier_budgets) == (2000, 2000, (400,))
    assert more.fun < first.fun / 10
    np.testing.assert_array_equal(more.history.best[:, :kept], first.history.best)
    np.testing.assert_array_equal(more.traces["size"][:, :kept], first.traces["size"])

    recorder = Recorder()

    def run(max_evals, **options):
        options |= {"host": True, "traces": "size", "checkpoint": "run.npz"}
        return jaxode.minimize(recorder.__call__, BOX, "lshade", max_evals=max_evals, **options)

    with warnings.catch_warnings(action="ignore"):  # the recorder changes, which costs a call to check
        run(400, callback=lambda _: True)
        with pytest.raises(ValueError, match="once that run has finished"):
            run(2000)
        run(400)
        with pytest.warns(UserWarning, match="plans by its budget"):
            run(2000, callback=lambda _: True)
        assert_same_trials(run(2000), more)
    assert len(recorder.points) <= 2000 + 3
