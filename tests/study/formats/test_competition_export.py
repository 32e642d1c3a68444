"""Each competition's files, and that no export passes other results off as official."""

import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.io import loadmat

import jaxode
from jaxode import study

# The studies here are cut short, and say so.
pytestmark = pytest.mark.filterwarnings("ignore:The (study departs|files depart)")
SHORT = {"dims": 10, "trials": 2, "max_evals": 1000, "algorithms": "de", "settings": {"population_size": 20}}
CIGAR = SHORT | {"functions": "cec2014/f2"}


def run(keys):
    return study.run(keys, "results", report=False)


def replay(results, function, counts, **arguments):
    """The errors at these counts, from a call of its own with the cell's seed."""
    trials = results.trials[results.trials.function == function]
    f = jaxode.functions.get(function, int(trials.dim.iloc[0]))
    result = jaxode.minimize(
        f,
        algorithm=jaxode.DE(population_size=20, **arguments),
        trials=2,
        seed=int(trials.seed.iloc[0]),
        max_evals=counts[-1],
        history_evals=counts,
    )
    return result.history.best.T - f.f_opt


def first_hits(results, function, **arguments):
    """From a record at every single evaluation."""
    counts = [*range(1, results.trials.nfev[results.trials.function == function].max() + 1)]
    return ((replay(results, function, counts, **arguments) <= 1e-8).argmax(axis=0) + 1).tolist()


def test_cec2022_has_sixteen_records_and_the_evaluations_used():
    keys = {"protocol": "cec2022", "functions": ["cec2022/f1", "cec2022/f4"], "dims": 10, "trials": 2}
    results = run(keys | {"algorithms": "de", "settings": {"population_size": 20, "scale_factor": 0.7}})
    with pytest.warns(study.StudyWarning, match="The files depart from the cec2022 protocol: it has 30 runs"):
        files = study.export("results", "cec", "out")
    assert files == [Path("out/cec2022/DE_1_10.txt"), Path("out/cec2022/DE_4_10.txt")]
    solved, unsolved = map(np.loadtxt, files)
    counts = [
        200,
        316,
        502,
        796,
        1261,
        2000,
        3169,
        5023,
        7962,
        12619,
        20000,
        31697,
        50237,
        79621,
        126191,
        200000,
    ]
    np.testing.assert_allclose(
        unsolved[:16], replay(results, "cec2022/f4", counts, scale_factor=0.7), rtol=1e-9
    )
    assert unsolved[16].tolist() == [200_000] * 2
    assert solved[16].tolist() == first_hits(results, "cec2022/f1", scale_factor=0.7)
    assert solved[16].tolist() != results.trials.nfev[:2].tolist()
    assert ((solved[:16] == 1e-8) == (np.array(counts)[:, None] >= solved[16])).all()
    assert solved[15].tolist() == [1e-8] * 2


def test_feterm_of_an_outside_optimiser_and_of_runs_that_cannot_be_repeated():
    optimum = jaxode.functions.get("cec2022/f1", 10).x_opt

    def lucky(objective, bounds, budget, seed):
        objective(np.zeros((50, 10)))
        objective(np.array([optimum + 1, optimum + 1, optimum, optimum, optimum + 1]))

    def start(*_):
        return jnp.array([optimum + 1] * 6 + [optimum] * 14)

    keys = SHORT | {"protocol": "cec2022", "functions": "cec2022/f1"}
    results = run(keys | {"algorithms": {"Lucky": lucky, "Own": {"kind": "de", "initializer": start}}})
    assert [np.loadtxt(file)[16].tolist() for file in study.export(results, "cec")] == [[53, 53], [7, 7]]
    with pytest.warns(study.StudyWarning, match="Own cannot be repeated.*rounded up"):
        assert np.loadtxt(study.export("results", "cec")[1])[16].tolist() == [10, 10]  # the next record


def test_cec2020_has_sixteen_records():
    results = run(SHORT | {"protocol": "cec2020", "functions": "cec2020/f1", "max_evals": 2000})
    matrix = np.loadtxt(study.export(results, "cec", "out")[0])
    assert matrix.shape == (16, 2)
    assert (
        matrix[::5].tolist()
        == results.history("cec2020/f1", "DE").loc[[2, 20, 200, 2000]].to_numpy().tolist()
    )


def test_the_later_competitions_close_the_gap_of_f2_and_record_a_thousand_times():
    keys = SHORT | {"functions": ["cec2017/f3"], "dims": 30, "max_evals": 30_000}
    results = run(keys | {"protocol": "cec2024"})
    assert study.export(results, "cec", "out") == [Path("out/cec2024/DE_F2_Min_EV.mat")]
    matrix = loadmat("out/cec2024/DE_F2_Min_EV.mat")["Min_EV"]
    np.testing.assert_allclose(matrix, replay(results, "cec2017/f3", [20, *range(30, 30_001, 30)]), rtol=1e-9)
    for protocol, name in [("cec2025", "DE_D30_F2.txt"), ("cec2026", "DE_CEC26_SOP_F2.txt")]:
        results = run(keys | {"protocol": protocol})
        assert (results.computed, study.export(results, "cec", "out")) == (0, [Path("out", protocol, name)])
        assert np.loadtxt(Path("out", protocol, name)).tolist() == matrix.tolist()
    with pytest.raises(study.StudyError, match="Only the protocols cec2024, cec2025"):
        study.export(results, "cec-mat")
    results = run(keys | {"protocol": "cec2025"})
    with pytest.warns(study.StudyWarning, match="PaperID_FJ_Min_EV.mat.*cec-mat"):
        study.export(results, "cec")
    assert study.export(results, "cec-mat", "out") == [Path("out/cec2025/DE_F2_Min_EV.mat")]
    assert loadmat("out/cec2025/DE_F2_Min_EV.mat")["Min_EV"].tolist() == matrix.tolist()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"shift": 0.1}, "the optimum is moved"),
        ({"bounds": [-90, 90]}, "the box is another"),
        ({"f_opt": 1e6}, "its own minimum"),
        ({"error_floor": 1e12}, "count as 0"),
        ({"options": {"x0": [0.0] * 10}}, "starts from a given point"),
        ({"functions": "cec2005/f5", "max_evals": 30_000, "settings": {"repair": "none"}}, "outside the box"),
        pytest.param({"rotate": True}, "the axes are rotated", marks=pytest.mark.slow),
        pytest.param({"dtype": "float32"}, "float32", marks=pytest.mark.slow),
        pytest.param({"functions": "cec2005/f4", "noise": False}, "noise off", marks=pytest.mark.slow),
    ],
)
def test_another_problem_is_kept_out_of_the_suites_folder(keys, reason):
    results = run(CIGAR | keys)
    with pytest.warns(study.StudyWarning, match=f"not official.*{reason}"):
        [path] = study.export(results, "cec", "out")
    assert path.parent == Path("out/other")


def test_the_official_problem_gets_a_note_only_for_a_larger_budget():
    with warnings.catch_warnings():
        warnings.simplefilter("error", study.StudyWarning)
        assert study.export(run(CIGAR), "cec", "out") == [Path("out/cec2014/DE_2_10.txt")]
    results = study.run(CIGAR | {"max_evals": 100_020})
    with pytest.warns(study.StudyWarning, match="its budget at D=10 is 100,000, not 100,020"):
        study.export(results, "cec", "out")


def test_what_a_polish_found_is_left_out():
    keys = SHORT | {"functions": "bbob/f1", "dims": 2, "max_evals": 100}
    plain, polished = study.run(keys), study.run(keys | {"options": {"polish": True}})
    assert polished.trials.error.max() < 1e-9 < plain.trials.error.min()
    for format in ("cec", "coco"):
        with pytest.warns(study.StudyWarning, match="before the polish"):
            files = study.export(polished, format, "polished")
        assert list(map(Path.read_text, files)) == list(
            map(Path.read_text, study.export(plain, format, "plain"))
        )


def test_coco_marks_a_minimum_that_the_study_gave():
    results = study.run(SHORT | {"functions": "bbob/f1", "dims": 2, "max_evals": 100, "f_opt": 100})
    with pytest.warns(study.StudyWarning, match="its own minimum.*Do not set them beside COCO's archive"):
        assert "unofficial" in study.export(results, "coco", "out")[0].read_text()
    assert not results.trials.official.any()


def walk(objective, bounds, budget, seed):
    """An outside optimiser, which compiles little. It evaluates points on the way to the origin."""
    objective(np.linspace(bounds[:, 1], 0, budget))


def test_the_large_scale_log_has_a_line_for_each_run_and_record():
    keys = {"functions": "cec2013lsgo/f12", "trials": 2, "max_evals": 20, "algorithms": {"My walk": walk}}
    results = run(keys | {"protocol": "cec2013lsgo"})
    [path] = study.export(results, "cec", "out")
    assert path == Path("out/cec2013lsgo/My-walk_results_f12.csv")
    values = jaxode.functions.get("cec2013lsgo/f12")(np.linspace(np.full(1000, 100), 0, 20))
    lines = [[count, 12, min(values[:count].tolist())] for count in range(2, 21, 2)]
    np.testing.assert_allclose(np.loadtxt(path, delimiter=","), lines * 2, rtol=1e-12)
    columns = ["function", "dim", "algorithm", "error"]
    read = study.compare(["out"])
    assert read.trials[columns].equals(results.trials[columns]) and "MOS" in set(read.measures().algorithm)
    with pytest.warns(study.StudyWarning, match="not official.*not those of CEC 2013 large-scale"):
        assert study.export(study.run(keys), "cec", "plain")[0].parent == Path("plain/other")


def test_a_log_of_the_large_scale_code_is_read():
    log = "120000, 13, 4.000000e+09\n300000, 13, 2.500000e+07\n120000, 13, 3.000000e+09\n"
    Path("MOS_results_f13.csv").write_text(log + "300000, 13, 1.500000e+07\n")
    results = study.compare(["MOS_results_f13.csv"])
    history = results.history("cec2013lsgo/f13", "MOS", 905)
    assert results.measures().query("not published")["mean"].tolist() == [3.5e9, 2e7]
    assert history.T.to_dict("list") == {120_000: [4e9, 3e9], 300_000: [2.5e7, 1.5e7]}
    Path("MOS_results_f13.csv").write_text(log)
    with pytest.raises(study.StudyError, match="unfinished run"):
        study.compare(["MOS_results_f13.csv"])


@pytest.mark.parametrize("function", ["cec2006/f6", "cec2020rw/f20"])
def test_a_competition_that_records_violations_gets_no_files(function):
    keys = {"functions": function, "trials": 1, "max_evals": 5, "algorithms": {"Walk": walk}}
    with pytest.raises(study.StudyError, match="violation at each record"):
        study.export(run(keys | {"protocol": function.partition("/")[0]}), "cec", "out")
    assert not Path("out").exists()
    with pytest.warns(study.StudyWarning, match="not official|inf until"):
        assert study.export(study.run(keys), "cec", "out")[0].parent == Path("out/other")
