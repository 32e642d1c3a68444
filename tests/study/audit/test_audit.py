"""The audit: GODE is pulled toward the origin, and DE is not."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxode
from jaxode import study
from jaxode.study._audit.evidence import Ratio, _gain_verdict, bias
from study.support import SMALL, write

SPHERE = {"functions": "sphere", "dims": 20, "trials": 8, "target_error": 1e-8, "algorithms": ["de", "gode"]}


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    return study.audit(SPHERE, tmp_path_factory.mktemp("audit"), compile_cache=False)


def test_gode_is_flagged_and_de_is_cleared(audited):
    de, gode = audited.verdicts.itertuples()
    assert (de.centre, de.axes, de.verdict) == ("clear", "clear", "baseline")
    assert (gode.centre, gode.verdict) == ("biased", "lost when shifted")
    assert 3 < gode.shift_slowdown_low < gode.shift_slowdown < gode.shift_slowdown_high
    for text in (str(audited), (audited.results.folder / "audit.html").read_text("utf-8")):
        assert "GODE is FLAGGED" in text
        assert "DE is CLEAR" in text
        assert "the centre of the box, a single" in text


def test_the_ratios_are_those_of_the_trials(audited):
    nfev = audited.results.trials.groupby(["function", "algorithm"]).nfev.mean()
    moved, gode = nfev["sphere [shifted]"], audited.details.iloc[1]
    assert gode.shift_slowdown == pytest.approx(moved["GODE"] / nfev["sphere", "GODE"])
    assert gode.gain_over_random == pytest.approx(moved["GODE [random points]"] / moved["GODE"])
    assert gode.centre_error == 0


def test_a_baselines_own_baseline_may_be_left_out(audited):
    hosts = {"PSO": {}, "DE": {}, "GODE": {"baseline": "DE"}}
    folder = audited.results.folder
    part = study.audit(
        SPHERE | {"algorithms": hosts}, folder.parent / "part", reuse=folder, algorithms=["GODE"]
    )
    assert part.verdicts.verdict.tolist() == ["baseline", "lost when shifted"]


def test_another_baseline_turns_the_gain_round(audited):
    turned = study.audit(
        SPHERE, audited.results.folder.parent / "turned", reuse=audited.results.folder, baseline="gode"
    )
    de, gode = turned.verdicts.itertuples()
    assert (turned.results.computed, de.baseline, gode.verdict) == (0, "GODE", "baseline")
    assert de.gain_shifted == pytest.approx(1 / audited.verdicts.gain_shifted[1])
    with pytest.raises(study.StudyError, match="Did you mean 'GODE'"):
        study.audit(SPHERE, baseline="godd")


def test_the_optimum_moves_by_the_stated_share_and_stays_in_the_box():
    def function(id, dim):
        return study.Study(SMALL | {"functions": id, "dims": dim, "shift": 0.5})._cells[0].problem.function()

    assert set(function("sphere", 20).x_opt) == {-2.56, 2.56}
    for id in ("cec2014/f1", "cec2005/f8", "schwefel"):
        moved = function(id, 10)
        assert (np.abs(moved.x_opt) <= moved.bounds[:, 1]).all()


def test_finished_cells_are_reused_and_kept(finished, monkeypatch):
    shutil.copytree(finished.folder, "out")
    partial = study.audit(SMALL, "out/audit", reuse="out", time_limit=0)
    assert partial.results.trials.value.tolist() == finished.trials.value.tolist()
    assert set(partial.verdicts.centre) == {"inconclusive"}
    with pytest.raises(study.StudyError, match="folder of its own"):
        study.audit(SMALL, "out", reuse="out")
    with pytest.raises(study.StudyError, match="folder of its own"):
        study.audit(SMALL, "out")
    assert Path("out/trials.csv").read_bytes() == (finished.folder / "trials.csv").read_bytes()


def test_a_result_folder_is_audited_as_by_the_command():
    text = (
        'functions = "sphere"\ndims = 3\ntrials = 6\nmax_evals = 1500\n[algorithms.DE]\npopulation_size = 20'
    )
    ran = study.run(write("s.toml", text), "out", report=False)
    audited = study.audit("out", time_limit=0)
    assert audited.results.folder == Path("out/audit")
    assert audited.results.trials.value.tolist() == ran.trials.value.tolist()
    assert study.audit(Path("out"), "quick", trials=2, time_limit=0).results.trials.empty


@pytest.mark.parametrize("form", ["factory", "object", "subclass"])
def test_the_control_has_random_points_however_the_algorithm_was_made(form):
    def make(rate=0.2):
        return jaxode.ODE(population_size=10, jump_rate=rate)

    class Fixed(jaxode.ODE):
        pass

    kind = {"factory": {"kind": make, "rate": 0.4}, "object": make(0.4), "subclass": Fixed(jump_rate=0.4)}[
        form
    ]
    study.audit(SPHERE | {"algorithms": {"Own": kind}}, "out", time_limit=0)
    cells = json.loads(Path("out/study.json").read_text())["cells"]
    [control] = [cell["settings"] for cell in cells if cell["algorithm"] == "Own [random points]"]
    assert (control["opposition"], control["jump_rate"]) == ("random", 0.4)


def test_an_unknown_optimum_cannot_be_audited():
    with pytest.raises(study.StudyError, match="nothing to audit in sphere"):
        study.audit(SPHERE | {"bounds": [1, 2], "target_error": False})


def test_verdicts_follow_the_intervals():
    assert [bias(Ratio(1, low, low + 0.3)) for low in (1.1, 1.4, 1.6)] == ["clear", "inconclusive", "biased"]
    gains = dict.fromkeys(("gain", "gain_shifted", "gain_rotated", "gain_over_random"), Ratio(2, 1.1, 3))
    assert _gain_verdict(gains, True) == "real"
    spoilt = [_gain_verdict(gains | {name: Ratio(2, 0.9, 3)}, True) for name in gains]
    assert spoilt == ["no gain", "lost when shifted", "lost when rotated", "no better than random"]
    unmeasured = gains | {"gain_over_random": Ratio()}
    assert [_gain_verdict(unmeasured, has_control) for has_control in (True, False)] == [
        "inconclusive",
        "real",
    ]


@pytest.mark.slow
def test_on_the_probes_odes_gain_is_real_and_godes_is_not():
    audited = study.audit(algorithms=["ode", "gode"])
    verdicts = audited.verdicts
    assert "the rotation does slow it on hyperellipsoid" in " ".join(str(audited).split())
    assert verdicts.centre.tolist() == ["clear", "clear", "biased"]
    assert verdicts.verdict.tolist() == ["baseline", "real", "lost when shifted"]


@pytest.mark.slow
def test_the_pull_shows_at_a_fixed_budget_too():
    verdicts = study.audit(SPHERE | {"target_error": False, "max_evals": 30_000}).verdicts
    assert verdicts.centre.tolist() == ["clear", "biased"]
