"""Schemes as objects: their formulas, the jumps that they ask for, and what identifies them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxode
from common import BOX, Recorder, assert_same_trials, assert_uniform, bowl
from jaxode import _random, operators, parts, pure, schemes, study
from jaxode._runners.plan import simd_padding
from jaxode.algorithms._scheme import candidates_of, shown_to_scheme
from jaxode.algorithms._traits import has_users_code
from jaxode.operators import _sampling
from jaxode.operators._kernels import accelerator_forms
from jaxode.operators._ranking import Scores
from jaxode.parts._views import Columns
from jaxode_functions._precision import enable_x64

slow = pytest.mark.slow
ROWS, LOW, HIGH = 400, np.array([-10.0, -20.0, 0.0]), np.array([30.0, 20.0, 50.0])
X = np.random.default_rng(0).uniform([4, -3, 20], [10, 5, 24], (ROWS, 3))
VALUES = np.random.default_rng(1).permutation(ROWS).astype(float)
# The ten best values are infeasible, and so rank last.
VIOLATIONS, RANKS = 1.0 * (VALUES < 10), (VALUES - 10) % ROWS
A, B = X.min(axis=0), X.max(axis=0)
C, OPPOSITE = (A + B) / 2, A + B - X
VARIANTS = {
    "lens-2": schemes.Lens(k=2),
    "lens-range": schemes.Lens(k=1, limits="range"),
    "dynamic-1": schemes.Dynamic(weight=1, limits="box"),
    "beta-stuck": schemes.Beta(diversity="linear", threshold=1),
}
NEW = [name for name in schemes.names() if not isinstance(schemes.get(name), schemes.Classic)]


@functools.cache
def answers(names, spare_rows=0, padding=0, accelerator=False):
    """What these schemes make of X at a quarter of the budget, from one compiled program."""

    def oppose(points, scores, size, low, high):
        members = parts.Population(points, scores, size if spare_rows else ROWS, jnp.float64(0.25), 3)
        shown = shown_to_scheme(members._replace(low=low, high=high, padding=Columns(padding)))
        key = _random.from_words(jnp.uint32([5, 6]), (3, 3 + padding) if padding else None)
        return {
            name: candidates_of(VARIANTS.get(name) or schemes.get(name), key, shown, ()) for name in names
        }

    points = np.pad(np.pad(X, ((0, spare_rows), (0, 0)), constant_values=-7), ((0, 0), (0, padding)))
    scores = Scores(*(np.pad(a, (0, spare_rows), constant_values=np.inf) for a in (VALUES, VIOLATIONS)))
    arguments = (points, scores, np.int32(ROWS), *(np.pad(end, (0, padding)) for end in (LOW, HIGH)))
    with enable_x64(True), accelerator_forms(accelerator):
        program = jax.jit(oppose).lower(*arguments).compile({"xla_backend_optimization_level": 0})
        return jax.device_get(program(*arguments))


def answer(name):
    return answers((*NEW, *VARIANTS))[name]


def opposites(name):
    return answer(name).points[0]


def test_the_schemes_without_a_draw():
    centre = (LOW + HIGH) / 2
    np.testing.assert_allclose(opposites("lens-2"), centre + centre / 2 - X / 2)
    np.testing.assert_allclose(opposites("lens"), centre + (centre - X) / 1.5**10)
    np.testing.assert_allclose(opposites("lens-range"), OPPOSITE)
    np.testing.assert_allclose(opposites("fitness-based"), X + (RANKS[:, None] + 1) / ROWS * (C - X))
    np.testing.assert_allclose(opposites("current-optimum"), 2 * X[RANKS == 0] - X)
    np.testing.assert_array_equal(answer("current-optimum").chosen[0], RANKS > 0)


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        ("extended", OPPOSITE, np.where(C > X, B, A)),
        ("reflected-extended", X, np.where(C > X, A, B)),
        ("centre-based", X, OPPOSITE),
    ],
)
def test_the_uniform_schemes(name, start, end):
    has_room = np.abs(end - start) > 1e-9
    assert_uniform((opposites(name) - start)[has_room] / (end - start)[has_room], 0, 1)


def test_comprehensive_takes_one_kind_of_point_for_each_member():
    inner = np.all((X > A) & (X < B), axis=1)
    kinds = np.digitize(((opposites("comprehensive") - C) / (X - C))[inner], [-1, 0, 1])
    assert (kinds == kinds[:, :1]).all()
    expected = np.array([0.01, 1.40 - 1.92 / 4, 1.92 / 4 - 0.42, 0.01]) * len(kinds)
    assert stats.chisquare(np.bincount(kinds[:, 0], minlength=4), expected).pvalue > 0.001


def test_the_schemes_that_scale_a_position():
    shares = (LOW + HIGH - opposites("random-obl")) / X
    np.testing.assert_allclose(shares, shares[:, [0, 0, 0]])
    assert_uniform(shares[:, 0], 0, 1)

    elite = RANKS < 40
    np.testing.assert_array_equal(answer("elite").chosen[0], elite)
    shares = ((opposites("elite") + X) / (X[elite].min(axis=0) + X[elite].max(axis=0)))[:, :2]
    np.testing.assert_allclose(shares, shares[0, 0])

    # x' = (1 - r) x + r r' o, so two coordinates give r and r', and the third must agree.
    bases, found = np.stack([X, LOW + HIGH - X], axis=2), opposites("dynamic-1")
    weights = np.linalg.solve(bases[:, 1:], found[:, 1:, None])
    np.testing.assert_allclose((bases @ weights)[:, 0, 0], found[:, 0], atol=1e-6)
    assert_uniform(1 - weights[:, 0, 0], 0, 1)
    assert_uniform(weights[:, 1, 0] / (1 - weights[:, 0, 0]), 0, 1)
    assert np.all((opposites("dynamic") >= A) & (opposites("dynamic") <= B))


def test_beta_follows_its_description():
    places, random = (X - A) / (B - A), np.random.default_rng(2)
    distances = np.sqrt(np.mean((places - places[:, None]) ** 2, axis=2)) + 9 * np.eye(ROWS)
    diversities = {"beta": distances.min(axis=1).mean(), "beta-stuck": np.sqrt(places.var(axis=0).sum()) / 3}
    for name, diversity in diversities.items():
        many = np.tile(places, (20, 1))
        concave, power = random.random((len(many), 1)) < 0.5, random.normal(1, 0.5, (len(many), 1))
        s = np.where(concave, (1 / np.sqrt(diversity)) ** power, 0.9 + 0.1 * np.sqrt(diversity))
        m = np.clip(np.where(concave, 1 - many, many), 1e-9, 1 - 1e-9)
        alpha, beta = (
            np.where(m < 0.5, ((s - 2) * m + 1) / (1 - m), s),
            np.where(m < 0.5, s, (s - 1) / m + 2 - s),
        )
        points = answer(name).points
        crossed = points != X
        np.testing.assert_allclose(crossed.mean(axis=(1, 2)), [0.4, 0.933], atol=0.04)
        misses = np.abs((points[1] - A) / (B - A) - (1 - places))[crossed[1]]
        assert stats.ks_2samp(misses, np.abs(random.beta(alpha, beta) - (1 - many)).ravel()).pvalue > 0.001
    assert answer("beta").chosen.all() and not answer("beta").forced
    assert answer("beta-stuck").forced
    np.testing.assert_array_equal(answer("beta-stuck").chosen[1], RANKS >= ROWS / 2)


def test_beta_draws_against_scipy():
    pairs = np.float32([[0.05, 0.7], [0.9, 0.95], [2, 5], [3000, 40]])
    draws = jax.jit(_sampling.beta)(jax.random.key(0), *np.repeat(pairs.T[:, :, None], 20_000, axis=2))
    for pair, found in zip(pairs, np.asarray(draws), strict=True):
        # Below this, float32 flushes to 0.
        kept, law = found[found > 1e-30], stats.beta(*pair)
        assert stats.kstest((law.cdf(kept) - law.cdf(1e-30)) / law.sf(1e-30), "uniform").pvalue > 0.001


@slow
def test_no_scheme_sees_spare_rows_or_padding_or_the_device():
    every = (*schemes.names(), *VARIANTS)
    plain, other = answers(every), answers(every, spare_rows=5, padding=1, accelerator=True)
    for name in every:
        points, chosen, forced = other[name]
        np.testing.assert_allclose(points[:, :ROWS, :3], plain[name].points, rtol=1e-7, err_msg=name)
        assert np.all((plain[name].points >= LOW) & (plain[name].points <= HIGH)), name
        assert not points[:, :ROWS, 3].any() and forced == plain[name].forced, name
        if chosen is not None:
            np.testing.assert_array_equal(chosen, np.pad(plain[name].chosen, ((0, 0), (0, 5))), err_msg=name)


class Every(schemes.Scheme):
    """The candidates of many built-in schemes in one jump, and so in one program."""

    def oppose(self, key, population, state):
        found = [candidates_of(schemes.get(name), key, population, ()) for name in NEW if name != "beta"]
        masks = [jnp.ones(one.points.shape[:2], bool) if one.chosen is None else one.chosen for one in found]
        return jnp.concatenate([one.points for one in found]), jnp.concatenate(masks)


@slow
def test_the_schemes_run_under_a_constraint_on_the_accelerators_path():
    host = jaxode.DE(population_size=20, opposition=Every(), jump_rate=0.05)
    options = {"constraints": lambda x: x[0] - 2.5, "trials": 3, "max_evals": 8003, "batching": "vmap"}
    trials = jaxode.minimize(bowl, BOX, host, **options).trials
    assert trials.nfev.tolist() == [8003] * 3
    assert trials.jumps.all() and not trials.violation.any()
    np.testing.assert_allclose(trials.fun, 1, atol=0.05)


@slow
@pytest.mark.parametrize("name", ["elite", "fitness-based", "beta"])
def test_a_step_keeps_its_types_in_a_shrinking_population_under_constraints(name, x64):
    host = jaxode.LSHADE(opposition=name, restarts=True)

    def states():
        state = pure.init(host, jax.random.key(0), BOX, dtype=np.float32, constrained=True)
        batch = pure.ask(host, state)
        return state, pure.tell(host, state, batch, bowl(batch.points), batch.points[:, :2])

    before, after = (jax.tree.map(lambda a: (a.shape, a.dtype), state) for state in jax.eval_shape(states))
    assert before == after


class Halves(schemes.Scheme):
    """Two candidates: halfway to the box's lower corner, and for all but the best halfway to the upper."""

    allows_padding = True

    def oppose(self, key, population, state):
        points, ranks = population.points, population.ranks
        return (
            jnp.stack([(points + population.box_low) / 2, (points + population.box_high) / 2]),
            jnp.stack([ranks >= 0, ranks > 0]),
        )


def rows_of(points):
    return sorted(map(tuple, np.round(points, 9)))


@pytest.mark.parametrize("selection", ["best", *(pytest.param(s, marks=slow) for s in ("pairs", "none"))])
def test_a_jump_of_two_batches_by_hand(selection):
    """JADE sorts its members between the batches. The budget ends with the first jump after the start."""
    host = jaxode.JADE(population_size=6, opposition=Halves(selection=selection, opposes_start=False))
    recorder, (low, high) = Recorder(), np.array(BOX).T
    result = jaxode.minimize(
        recorder, BOX, host.replace(jump_rate=1, jump_policy="instead"), max_evals=17, host=True
    )
    members = np.array(recorder.points[:6])
    members = members[np.argsort(bowl(members))]
    first, second = (members + low) / 2, (members + high) / 2
    assert rows_of(recorder.points[6:]) == rows_of([*first, *second[1:]])
    second[0] = 99
    if selection == "best":
        kept = sorted([*members, *first, *second], key=bowl)[:6]
    else:
        rivals = zip(first, second, *[members] * (selection == "pairs"), strict=True)
        kept = [min(points, key=bowl) for points in rivals]
    assert rows_of(result.population) == rows_of(kept)
    newcomers = len(set(rows_of(kept)) - set(rows_of(members)))
    assert (result.trials.jumps[0], result.trials.jump_survivors[0], result.nit) == (1, newcomers, 0)


@slow
def test_several_batches_are_the_same_with_padding_and_stacked():
    function, host = (
        jaxode.functions.get("sphere", 7),
        jaxode.DE(population_size=10, opposition=Halves()),
    )
    assert simd_padding(host, 7)
    alone, stacked = (
        jaxode.minimize(function, None, host, trials=2, max_evals=507, batching=way)
        for way in ("auto", "vmap")
    )
    assert alone.trials.nfev.tolist() == [507, 507]
    np.testing.assert_array_equal(alone.trials.jumps, stacked.trials.jumps)
    np.testing.assert_allclose(alone.trials.x, stacked.trials.x, rtol=1e-9)


class ThreeTimes(schemes.Scheme):
    """Jumps after each generation, until it has jumped three times. The best member is left out."""

    opposes_start: bool = False
    reach: float = schemes.setting(1.0, 0, 2)

    def init(self, key, population):
        return 0

    def oppose(self, key, population, jumps):
        noise = jax.random.uniform(key, population.points.shape)
        return population.best + self.reach * noise * (
            population.best - population.points
        ), population.ranks > 0

    def update(self, key, jumps, outcome):
        return jumps + jnp.all(outcome.offspring.counted == (outcome.before.ranks > 0))

    def jump_probability(self, rate, jumps, outcome):
        return jumps < 3


@slow
def test_a_scheme_keeps_state_says_when_to_jump_and_serves_the_mutation():
    host = jaxode.DE(population_size=10, opposition=ThreeTimes, jump_rate=0, strategy="opposite/1/bin")
    trials = jaxode.minimize(bowl, BOX, host, trials=2, max_evals=10 + 3 * 9 + 200).trials
    assert (trials.jumps.tolist(), trials.nit.tolist()) == ([3, 3], [20, 20])


@slow
def test_a_restart_begins_the_schemes_state_anew():
    class Restless(jaxode.DE):
        def should_restart(self, state, outcome):
            return outcome.after.generation >= 5

    host = Restless(population_size=10, opposition=ThreeTimes())
    assert jaxode.minimize(bowl, BOX, host, max_evals=4 * (10 + 50 + 27)).trials.jumps[0] == 12


def test_the_new_mutations_by_hand():
    points, key = np.float32([[0], [1], [10]]), jax.random.key(0)
    mutants = jax.jit(lambda x: operators.mutate(key, x, 0.0, "opposite/1", opposites=100 - x))(np.float32(X))
    bases = jax.jit(lambda x: operators.mutate(key, x, 0.0, "rand/1"))(np.float32(X))
    np.testing.assert_array_equal(mutants, 100 - bases)
    with pytest.raises(ValueError, match="pass opposites="):
        operators.mutate(key, np.tile(points, (2, 1)), 0.5, "opposite/1")
    # Among zeros and ones, the mean of three is a multiple of 1/3, and s is 1/6 unless all three agree.
    points = np.float32(np.arange(4000)[:, None] % 2)
    found = np.asarray(jax.jit(lambda x: operators.mutate(key, x, 0.0, "centre/1"))(points))
    mixed = found[(found != 0) & (found != 1)]
    assert len(mixed) == pytest.approx(3000, abs=100)
    assert (
        stats.kstest(mixed, lambda x: stats.norm.cdf(x[:, None], [1 / 3, 2 / 3], 1 / 6).mean(1)).pvalue
        > 0.001
    )


def lensed(scheme, **options):
    return jaxode.minimize(
        bowl, BOX, jaxode.DE(population_size=10, opposition=scheme), max_evals=200, **options
    )


def test_a_built_in_scheme_is_built_in_and_its_numbers_compile_nothing(compiles):
    first = lensed(schemes.Lens(k=2))
    compiles.clear()
    assert lensed({"kind": "pinhole", "k": 3}).fun != first.fun
    assert not compiles
    for name in schemes.names():
        host = jaxode.DE(opposition=schemes.get(name, selection="pairs"))
        assert not has_users_code(host) and simd_padding(host, 7) == 1
    for scheme in (ThreeTimes(), schemes.Lens(k=lambda used: 1 + used)):
        assert has_users_code(jaxode.DE(opposition=scheme)) and not simd_padding(
            jaxode.DE(opposition=scheme), 7
        )


def test_a_name_an_alias_and_an_object_are_one_algorithm():
    for spelling, name in ({name: name for name in schemes.names()} | schemes.ALIASES).items():
        named, made = jaxode.DE(opposition=spelling), jaxode.DE(opposition=schemes.get(name))
        assert named.opposition == made.settings()["opposition"] == name
        assert jax.tree.flatten(named) == jax.tree.flatten(made)


def test_a_checkpoint_knows_the_schemes_settings(tmp_path):
    first = lensed(schemes.Lens(k=2), checkpoint=tmp_path / "run")
    assert_same_trials(first, lensed(schemes.Lens(k=2), checkpoint=tmp_path / "run"))
    with pytest.raises(ValueError, match=r"opposition was .*'k': 2"):
        lensed(schemes.Lens(k=3), checkpoint=tmp_path / "run")


@slow
@pytest.mark.parametrize(
    "scheme",
    [schemes.Beta(), schemes.Lens(k=jaxode.LinearSchedule(1, 3), selection="pairs"), ThreeTimes(reach=2)],
)
def test_an_optimizer_is_saved_with_its_scheme_in_the_middle_of_a_jump(scheme, tmp_path):
    host, path = jaxode.DE(population_size=8, opposition=scheme), tmp_path / "saved"
    optimizer = jaxode.Optimizer(BOX, host, max_evals=100)
    for _ in range(2):
        optimizer.tell(bowl(optimizer.ask()))
    optimizer.save(path)
    if isinstance(scheme, ThreeTimes):
        with pytest.raises(ValueError, match="another algorithm"):
            jaxode.Optimizer.load(path, algorithm=host.replace(opposition=ThreeTimes()))
    loaded = jaxode.Optimizer.load(path, algorithm=host if isinstance(scheme, ThreeTimes) else None)
    for _ in range(4):
        points = optimizer.ask()
        np.testing.assert_array_equal(loaded.ask(), points)
        optimizer.tell(bowl(points))
        loaded.tell(bowl(points))


STUDY = """
functions = ["sphere"]
dims = 2
[algorithms.DE]
[algorithms.Lens]
kind = "de"
opposition = {kind = "lens", k = [1, 2.5]}
[algorithms.PSO]
opposition = ["dol", {kind = "elite", share = [0.1, 0.2]}, {kind = "mine:Mine", reach = 0.5}]
"""
MINE = """
import jaxode
class Mine(jaxode.schemes.Scheme):
    reach: float = jaxode.schemes.setting(1.0)
    def oppose(self, key, population, state):
        return population.best - self.reach * population.points
"""


def test_a_study_file_sets_and_sweeps_a_schemes_settings(tmp_path):
    def stored(code):
        (tmp_path / "study.toml").write_text(STUDY)
        (tmp_path / "mine.py").write_text(code)
        records = study.Study(tmp_path / "study.toml")._records
        return {record["algorithm"]: record["settings"].get("opposition") for record in records}

    found, edited = stored(MINE), stored(MINE.replace("best -", "best +"))
    own, after_the_edit = (one.pop("PSO (opposition=mine:Mine(reach=0.5))") for one in (found, edited))
    assert own["reach"] == 0.5 and own != after_the_edit
    assert found == edited
    assert found == {
        "DE": None,
        "Lens (opposition.k=1)": {"kind": "lens", "k": 1},
        "Lens (opposition.k=2.5)": {"kind": "lens", "k": 2.5},
        "PSO (opposition=dol)": "dynamic",
        "PSO (opposition=elite(share=0.1))": "elite",
        "PSO (opposition=elite(share=0.2))": {"kind": "elite", "share": 0.2},
    }


@pytest.mark.parametrize(
    ("opposition", "message"),
    [
        ({"k": 2}, "names its scheme as `kind`"),
        ({"kind": "lense"}, "Did you mean 'lens'"),
        ({"kind": "lens", "k": 0}, "k must lie in"),
        ({"kind": "lens", "k": []}, "sweep of k is empty"),
        ({"kind": "min-max", "k": 2}, "setting 'k'"),
        ({"kind": "beta", "selection": "pair"}, "Did you mean 'pairs'"),
        ({"kind": "beta", "opposes_start": "no"}, "True or False"),
        ({"kind": operators.min_max_opposition, "k": 1}, "takes settings"),
    ],
)
def test_bad_settings_are_explained(opposition, message):
    with pytest.raises(study.StudyError, match=message):
        study.Study({"functions": ["sphere"], "dims": 2, "algorithms": {"DE": {"opposition": opposition}}})


def test_an_authors_slips_are_explained():
    with pytest.raises(TypeError, match="selection: str = "):
        type("Unannotated", (Halves,), {"selection": "pairs"})
    vague = type("Vague", (schemes.Scheme,), {"oppose": lambda self, key, members, state: members.low})
    with pytest.raises(AttributeError, match="box_low for the box, or range_low"):
        lensed(vague)
