"""The `jaxode` command."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxode
from jaxode.cli import main

QUICKSTART = Path(__file__).parents[1] / "experiments" / "quickstart.toml"
STUDY = """
functions = ["sphere"]
dims = 3
trials = 6
max_evals = 1500
target_error = 1e-6
algorithms = ["de", "ode"]
[settings]
population_size = 20
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder that holds s.toml, and returns its status and all it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXODE_COMPILE_CACHE", "off")
    Path("s.toml").write_text(STUDY)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


def test_version_from_a_new_process():
    printed = subprocess.check_output([sys.executable, "-m", "jaxode", "--version"], text=True)
    assert printed == f"jaxode {jaxode.__version__}\n"


@pytest.mark.parametrize("name", ["init", "run", "report", "audit", "compare", "export", "merge", "list"])
def test_help(command, name):
    assert re.search(rf"^\s+{name}\s", command("--help")[1], re.MULTILINE)
    status, printed = command(f"{name} --help")
    assert (status, f"usage: jaxode {name}" in printed) == (0, True)


def test_list(command):
    assert set(command("list")[1].split()) >= {*jaxode.algorithms.names(), *jaxode.functions.suites()}
    assert command("list ode2008")[1].count("\node2008/f") == 58
    assert "[-5.12, 5.12]" in command("list rastrigin")[1]
    assert re.search(r"jump_rate\s+0.4", command("list GODE")[1])
    assert all(command("list", name)[0] == 0 for name in jaxode.algorithms.names())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rnu s.toml", "Did you mean run?"),
        ("run s.toml --trails 3", "Did you mean --trials?"),
        ("report results --dry-run", "--dry-run belongs to another command"),
        ("run missing.toml", "Cannot read missing.toml"),
        ("run .", "Cannot read ."),
        ("run s.toml --trials 0", "trials must be at least 1"),
        ("run s.toml --shard 0/2", "from 1 to n"),
        ("run s.toml --algorithms odd", "Did you mean 'ODE'?"),
        ("run s.toml --dims 4", "no D=4; it has 3"),
        ("run s.toml --out s.toml", "Cannot write s.toml"),
        ("report .", "not a result folder"),
        ("audit", "Name a study"),
        ("list cce2014", "Did you mean 'cec2014'?"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(command, line, message):
    status, printed = command(line)
    assert (status, message in printed) == (2, True), printed
    assert [path.name for path in Path().iterdir()] == ["s.toml"]


def test_an_audit_has_a_dry_run_too(command):
    status, printed = command("audit --algorithms ode --dry-run")
    # On three functions: DE and ODE as given, moved and rotated, and random points on the moved one.
    assert status == 0
    assert "21 cells, 21 to run" in printed
    assert not Path("results").exists()


def test_a_dry_run_writes_nothing(command):
    status, printed = command("run s.toml --dry-run")
    assert status == 0
    assert re.search(r"2 cells, 2 to run, at most 18,000 evaluations.*time.*memory", printed, re.DOTALL)
    assert not Path("results").exists()


def test_the_help_shows_a_study_that_needs_no_other_file(command):
    Path("first.toml").write_text("\n".join(re.findall(r"^  \w+ = .*", command("")[1], re.MULTILINE)))
    assert "6 cells, 6 to run" in command("run first.toml --dry-run")[1]


def test_from_a_study_file_to_a_paper(command):
    assert command("run s.toml --time-limit 0")[0] == 3
    assert "1 cell computed, 0 reused" in command("run s.toml --algorithms de --no-report")[1]
    assert "2 cells, 1 to run" in command("run s.toml --dry-run")[1]
    status, printed = command("run s.toml")
    assert (status, "1 cell computed, 1 reused" in printed) == (0, True)
    assert "a quick look" in command("run s.toml --trials 2 --max-evals 100*D --no-report")[1]
    assert "better than ODE" in command("report results/s --format latex,csv --baseline ode")[1]
    assert "These are: results/s, results/s-quick" in command("report results")[1].replace("\\", "/")
    assert command("export results/s --format cec")[0] == 0
    assert "differ in max_evals" in command("compare results/s results/s-quick")[1]
    assert command("merge results/s --out merged --no-report")[0] == 0
    assert command("audit merged --baseline ode --time-limit 0")[0] == 3
    written = ["s/report.html", "s/report.tex", "s/tables/summary.csv", "s/cec/other/DE_sphere_3.txt"]
    assert all(Path("results", name).exists() for name in written)
    assert Path("merged/audit/audit.html").exists()
    assert len(Path("results/s/trials.csv").read_text().splitlines()) == 1 + 12


def test_a_failed_cell_gives_status_1(command):
    Path("mine.py").write_text("def f(x):\n    raise KeyError('no such part')\n")
    Path("s.toml").write_text('functions = "mine:f"\nbounds = [[0, 1]]\nalgorithms = "de"')
    status, printed = command("run s.toml")
    assert (status, "no such part" in printed) == (1, True)


def test_the_quickstart_finds_its_published_numbers(command):
    printed = command("run --functions f1 --algorithms de --trials 2 --no-report --out q", QUICKSTART)[1]
    assert re.search(r"ode2008/f1\s+30\s+DE\s+\d\d,\d{3}\s+87,748\s+1.00\s+1.00", printed)


@pytest.mark.slow
def test_the_quickstart_agrees_with_the_paper(command):
    assert command("run --out q", QUICKSTART)[0] == 0
    summary = jaxode.study.load("q").summary().dropna(subset="published_evaluations")
    assert len(summary) == 8
    assert summary.evaluations.tolist() == pytest.approx(summary.published_evaluations.tolist(), rel=0.1)


@pytest.mark.slow
def test_check_passes_on_the_cpu_and_advises(capsys):
    assert main(["check"]) == 0
    said = capsys.readouterr().out
    assert said.count("8 of 8 trials agree") >= 3
    assert "million evaluations a second" in said
    assert "The device works" in said


def test_check_fails_for_a_device_with_wrong_values(capsys, monkeypatch):
    from jaxode._api import check_device as _device_check

    def minimize(function, *args, batching, **options):
        return _minimize(function.shifted(0.01 * (batching == "vmap")), *args, **options)

    _minimize = _device_check.minimize
    monkeypatch.setattr(_device_check, "minimize", minimize)
    monkeypatch.setattr(_device_check, "_CASES", [("de", "sphere")])
    monkeypatch.setattr(_device_check, "_dtypes", lambda device: ["float64"])
    assert main(["check"]) == 1
    assert "FAILED: other values than the CPU finds" in capsys.readouterr().out
