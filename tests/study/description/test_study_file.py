"""What a study's description expands to, and how its faults are reported. Nothing here runs a cell."""

import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxode import algorithms
from jaxode.study import Study, StudyError, StudyWarning
from jaxode.study._description import toml
from study.support import SMALL, write

CLEAN = """\
title = "Größe"
functions = ["ode2008/f5", "cec2014/f9"]
dims = [10, 30]
trials = 50
max_evals = "5000*D"
target_error = 1e-8
baseline = "DE"

[algorithms.DE]
kind = "de"
population_size = 100

[algorithms.ODE]
kind = "ode"
jump_rate = [0.1, 0.3]
"""


def records(**changes):
    return Study(SMALL | changes)._records


def column(records, name):
    return [record.get(name, record["settings"].get(name)) for record in records]


def baselines(**changes):
    return {record["algorithm"]: record["baseline"] for record in records(**changes)}


def test_functions_dims_and_sweeps_multiply():
    cells = Study(write("s.toml", CLEAN))._records
    assert column(cells, "function") == ["ode2008/f5"] * 6 + ["cec2014/f9"] * 6
    assert column(cells, "algorithm") == ["DE", "ODE (jump_rate=0.1)", "ODE (jump_rate=0.3)"] * 4
    assert column(cells, "max_evals") == ([50_000] * 3 + [150_000] * 3) * 2
    assert len(set(column(cells, "seed"))) == len(set(column(cells, "file"))) == 12


@pytest.mark.parametrize(
    ("text", "at_30"),
    [
        ("10*D", 300),
        ("D * 10", 300),
        ("2d", 60),
        ("D/2", 15),
        ("D/4", 7),
        ("100*D^2", 90_000),
        ("0.1*D", 3),
        (1e6, 10**6),
        ("1e6", 10**6),
    ],
)
def test_sizes(text, at_30):
    assert toml.size(text, "size").at(30) == at_30


@pytest.mark.parametrize("text", ["__import__('os')", "D**D", "9**9**9", "D/0", "-D", 2.5, "1.000", True])
def test_sizes_that_are_refused(text):
    with pytest.raises(StudyError, match="size must be"):
        toml.size(text, "size")


def test_overrides_exclusions_and_default_dimensions():
    overrides = {"ode2008/f2-f3": {"max_evals": 700}, "ode2008/f3": {"target": 2, "dims": "2*D"}}
    overrides["ode2008/f1"] = {"settings": {"population_size": "2*D"}}
    cells = records(
        functions="ode2008/f1-f4", exclude="rosenbrock", dims="D/2", overrides=overrides, algorithms="de"
    )
    assert column(cells, "dim") == [15, 15, 40]
    assert column(cells, "max_evals") == [1500, 700, 700]
    assert column(cells, "population_size") == [30, 20, 20]
    assert column(cells, "target_error") == [1e-6, 1e-6, None]
    assert column(cells, "target") == [None, None, 2]


def test_a_cell_does_not_depend_on_the_others():
    alone = records(functions=["sphere"], algorithms={"ODE": {"jump_rate": [0.3]}})
    assert column(alone, "file") == column(records(), "file")[2:3]
    assert column(alone, "seed") == column(records(), "seed")[2:3]
    assert not set(column(records(seed=1), "seed")) & set(column(records(), "seed"))


@pytest.mark.parametrize("name", algorithms.names())
def test_any_scheme_and_initializer_go_on_any_algorithm(name):
    own = {"kind": name, "opposition": "centroid", "initializer": "central"}
    made = Study(SMALL | {"algorithms": {"A": own}})._cells[0].algorithm()
    assert (made.name, made.opposition, made.initializer) == (name, "centroid", "central")


def test_schedules():
    cosine = {"optax": "cosine_decay_schedule", "init_value": 0.6, "decay_steps": 1}
    rates = [{"start": 0.6, "end": 0}, cosine, cosine | {"init_value": 0.4}]
    study = Study(SMALL | {"algorithms": {"ODE": {"jump_rate": rates}}})
    made = [cell.algorithm().jump_rate for cell in study._cells]
    np.testing.assert_allclose([rate(1 / 3) for rate in made[:3]], [0.4, 0.45, 0.3], rtol=1e-6)
    assert len(set(map(str, column(study._records, "jump_rate")))) == 3
    assert made[1] is made[4], "a second closure would compile again"


def test_a_swept_baseline_is_paired_by_its_settings():
    assert baselines(algorithms=["de", "ode"], settings={"population_size": [10, 20]}) == {
        "DE (population_size=10)": None,
        "DE (population_size=20)": None,
        "ODE (population_size=10)": "DE (population_size=10)",
        "ODE (population_size=20)": "DE (population_size=20)",
    }


def test_an_algorithm_can_name_its_own_baseline():
    tables = {"DE": {}, "CIDE": {"opposition": ["none", "centroid"], "baseline": "CIDE"}}
    tables |= {"ODE": {}, "RDE": {"baseline": "ode"}}
    assert list(baselines(algorithms=tables).values()) == [None, None, "CIDE (opposition=none)", "DE", "ODE"]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "  \n\n").encode(),
        CLEAN.replace("max_evals", "Max-Evals").replace('"ode"', '"ODE"').replace("cec", "CEC").encode(),
        CLEAN.replace("= 50", "= 5e1").replace("= 100", "= 1e2").replace("[10, 30]", '[10.0, "30"]').encode(),
    ],
    ids=["bom", "utf-16", "no mark", "crlf", "cr", "blank lines", "letter case", "1e6"],
)
def test_files_as_people_save_them(saved):
    Path("messy.toml").write_bytes(saved)
    messy, clean = Study("messy.toml"), Study(write("clean.toml", CLEAN))
    assert (messy.title, messy._records) == ("Größe", clean._records)


def test_a_code_page_is_never_guessed_silently():
    Path("s.toml").write_bytes(CLEAN.replace("Größe", "Łódź").encode("cp1250"))
    with pytest.warns(StudyWarning, match=r"line 1, is not UTF-8.*--encoding"):
        Study("s.toml")
    assert Study("s.toml", encoding="cp1250").title == "Łódź"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "Unknown key 'trails'.*Did you mean 'trials'"),
        ("trials", "runs", "Did you mean 'trials'"),
        ("trials", "population_size", r"Put it under \[settings\]"),
        ("jump_rate", "Jr", "JR is jump_rate"),
        ("cec2014/f9", "cec2013", "Unknown suite 'cec2013'.*cec2014"),
        ("jump_rate", "jump_rat", "jump_rat.*jump_rate"),
        ('"ode"', '"odee"', "odee.*'ode'"),
        ("cec2014/f9", "rastrigen", "rastrigin"),
        ('baseline = "DE"', 'baseline = "DEE"', "Did you mean 'DE'"),
        ("1e-8", "0,01", "decimal point"),
        ('"5000*D"', "5000*D", "Put text in quotes"),
        ('"Größe"', "\u201cA\u201d", "straight quotes"),
        ("title", "My study\ntitle", "must start with #"),
        ("[10, 30]", "[10, 11]", "cec2014/f9: D=11 is not available"),
        ("[0.1, 0.3]", "[0.1, 3]", r"ODE \(jump_rate=3\) on ode2008/f5.*jump_rate"),
        ("[0.1, 0.3]", "[0.1, 0.1]", "twice"),
        ("[0.1, 0.3]", "[]", "sweep of jump_rate is empty"),
        ("[0.1, 0.3]", "{ start = 0.6, ende = 0 }", "Did you mean 'end'"),
        ("[0.1, 0.3]", '{ optax = "cosine_schedule" }', "optax cannot be"),
        ("[0.1, 0.3]", "0.1\nseed = 1", "Put seed above the first"),
        ('"5000*D"', "50", "below the first population"),
        ("= 50", "= 2.5", "trials must be a whole number"),
        ("= 100", "= 1e6", "first population"),
        ("baseline", "target = 0\nbaseline", "either target or target_error"),
        ("baseline", "bounds = [5, -5]\nbaseline", "ode2008/f5.*(bound|low)"),
        ("baseline", "bounds = [1, 2]\nbaseline", "minimum, which is unknown"),
        ('"ode2008/f5"', '"nowhere:f"', "Cannot import 'nowhere'"),
    ],
)
def test_a_fault_is_named_with_its_fix(old, new, message):
    with pytest.raises(StudyError, match=f"s.toml.*{message}"):
        Study(write("s.toml", CLEAN.replace(old, new, 1)))


def test_a_list_of_nameless_tables_is_refused():
    with pytest.raises(StudyError, match=r"a name: \[algorithms.ODE\]"):
        Study(SMALL | {"algorithms": [{"kind": "ode"}]})


def test_limits_are_refused_before_anything_is_expanded():
    with pytest.raises(StudyError, match="limit of 1 MB"):
        Study(write("s.toml", CLEAN + "#" * 10**6))
    hundred = list(np.linspace(0.1, 0.9, 100))
    sweeps = dict.fromkeys(("jump_rate", "scale_factor", "crossover_rate", "central_fraction"), hundred)
    with pytest.raises(StudyError, match="limit of 20,000 cells"):
        records(algorithms={"ODE": sweeps})
    with pytest.raises(StudyError, match="30,000 cells, and the limit is 20,000"):
        records(dims=list(range(1, 5001)))
    with pytest.raises(StudyError, match="limit is 5,000,000"):
        records(trials=1e6)


_ANYTHING = st.recursive(
    st.booleans()
    | st.integers(-2, 40)
    | st.floats()
    | st.sampled_from(["", "D", "de", "sphere", "a:b", "1e3"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["id", "kind", "DE", "sphere", "dims", "file", "x0"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)
_KEYS = [*SMALL, "overrides", "exclude", "published", "statistics", "bounds", "options", "x_opt", "f_opt"]


@settings(max_examples=300)
@given(st.sampled_from([*_KEYS, "seed", "baseline", "dtype", "shift", "instances", "target"]), _ANYTHING)
def test_any_value_is_taken_or_refused_in_words(key, value):
    try:
        assert len(Study(SMALL | {key: value})) > 0
    except StudyError as error:
        assert str(error).strip()
