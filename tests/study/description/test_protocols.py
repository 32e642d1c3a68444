"""The competitions' protocols, against the figures in their reports. Nothing here runs a cell."""

from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxode.study import Study, StudyError, StudyWarning
from jaxode.study._description.protocols import record_counts

pytestmark = pytest.mark.filterwarnings("error::jaxode.study.StudyWarning")
TEN_THOUSAND_D = {10: 100_000, 30: 300_000, 50: 500_000, 100: 1_000_000}


def described(protocol, **keys):
    return Study({"protocol": protocol, "algorithms": "de"} | keys)


@pytest.mark.parametrize(
    ("protocol", "cells", "trials", "budgets", "target"),
    [
        ("cec2014", 120, 51, TEN_THOUSAND_D, 1e-8),
        ("cec2017", 116, 51, TEN_THOUSAND_D, 1e-8),
        ("cec2020", 38, 30, {5: 50_000, 10: 1_000_000, 15: 3_000_000, 20: 10_000_000}, 1e-8),
        ("cec2022", 24, 30, {10: 200_000, 20: 1_000_000}, 1e-8),
        *((f"cec{year}", 29, 25, {30: 300_000}, None) for year in (2024, 2025, 2026)),
    ],
)
def test_one_key_sets_the_rules(protocol, cells, trials, budgets, target):
    manifest = described(protocol)._manifest(Path())
    runs = [record["settings"] for record in manifest["cells"]]
    assert (manifest["protocol"], len(runs), "notes" in manifest) == (protocol, cells, False)
    assert {run["dim"]: run["max_evals"] for run in runs} == budgets
    assert {(run["trials"], run.get("target_error")) for run in runs} == {(trials, target)}
    assert {record["error_floor"] for record in manifest["cells"]} == {1e-8}


@pytest.mark.parametrize(
    ("protocol", "dim", "first", "count"),
    [
        ("cec2017", 30, [3000, 6000, 9000, 15000, 30000], 14),
        ("cec2020", 10, [1000, 1584, 2511], 16),
        ("cec2020", 5, [400, 551], 16),
        ("cec2022", 10, [200, 316, 502], 16),
        ("cec2022", 20, [125, 227], 16),
        ("cec2024", 30, [300, 600], 1000),
    ],
)
def test_a_cells_history_has_the_records(protocol, dim, first, count):
    study = described(protocol, dims=dim)
    cell = study._cells[0]
    counts = record_counts(study._protocol.spacing, dim, cell.problem.max_evals)
    assert (counts[: len(first)], counts[-1], len(counts)) == (first, cell.problem.max_evals, count)
    assert set(counts) <= set(cell.history_evals())


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sampled_from([5, 10, 15, 20]), st.integers(10_000, 2 * 10**9))
def test_geometric_records_are_rounded_down_exactly(dim, budget):
    exact = [int(budget * Decimal(dim) ** (Decimal(k) / 5) / dim**3) for k in range(16)]
    assert record_counts("geometric", dim, budget) == exact


def test_cec2020_leaves_out_f6_at_d5_unless_it_is_named_alone():
    def numbers(**keys):
        return [int(cell.problem.label[9:]) for cell in described("cec2020", dims=5, **keys)._cells]

    assert numbers() == [1, 2, 3, 4, 5, 8, 9, 10]
    assert numbers(functions="cec2020/f6") == [6]


def test_cells_are_shared_with_a_plain_study_only_if_their_records_are_the_same():
    def files(study):
        return [record["file"] for record in study._records]

    plain = {"algorithms": "de", "dims": 10, "target_error": 1e-8}
    for suite, keys, shared in [("cec2017", {"trials": 51}, True), ("cec2022", {"max_evals": 2e5}, False)]:
        own = Study(plain | keys | {"functions": f"{suite}/f1"})
        assert (files(own) == files(described(suite, functions=f"{suite}/f1", dims=10))) == shared
        assert "protocol" not in own._manifest(Path())


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"trials": 5}, "it has 30 runs, not 5"),
        ({"max_evals": 1e4}, "its budget at D=10 is 200,000, not 10,000"),
        ({"target_error": 1e-3}, "its runs stop at an error of 1e-8"),
        ({"overrides": {"cec2022/f2": {"shift": 0.1}}}, r"not official.*the optimum is moved \(cec2022/f2\)"),
        ({"options": {"polish": True}}, "the polish adds evaluations"),
        ({"error_floor": 0.01}, "errors up to 0.01 count as 0"),
        ({"dtype": "float32"}, "float32"),
    ],
)
def test_a_departure_gets_a_note(keys, note):
    with pytest.warns(StudyWarning, match=note) as caught:
        study = described("CEC 2022", functions="cec2022/f1-f2", dims=10, **keys)
    assert study._manifest(Path())["notes"] == [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"protocol": "cec2021"}, "Choose from: cec2014, cec2017"),
        ({"protocol": "cec2024", "functions": "cec2014/f1"}, "is for the functions of cec2017"),
        ({"protocol": "cec2022", "dims": 30}, "D=30 is not available"),
        ({"functions": "cec2024"}, 'Write protocol = "cec2024"'),
    ],
)
def test_faults(keys, message):
    with pytest.raises(StudyError, match=message):
        Study({"algorithms": "de"} | keys)
