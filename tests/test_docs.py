"""The manual's examples run, its links lead somewhere, and it names the whole public interface."""

import doctest
import importlib
import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import differential_evolution

import jaxode
from common import ROOT
from jaxode import study

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("experiments/**/README.md")),
]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SLOW_PAGES = (
    "choosing.md",
    "outside-optimizers.md",
    "your-problem.md",
    "ask-and-tell.md",
    "coevolution.md",
    "own-algorithm.md",
    "own-scheme.md",
    "figures.md",
    "fitting.md",
    "differential-equations.md",
)


def read(page):
    return page.read_text(encoding="utf-8")


def label(page):
    return page.relative_to(ROOT).as_posix()


def with_its_cost(page):
    return pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))


@pytest.mark.parametrize(
    "page", [with_its_cost(page) for page in PAGES if EXAMPLE.search(read(page))], ids=label
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = read(page), {"__name__": "__main__"}
    if "import diffrax" in text:
        pytest.importorskip("diffrax", reason="it comes with the extra `docs`")
    for example in EXAMPLE.finditer(text):
        for rival in re.findall(r"^(?:import|from) (cma|evosax)\b", example[1], re.MULTILINE):
            pytest.importorskip(rival)
        same_line_numbers = "\n" * text.count("\n", 0, example.start(1)) + example[1]
        exec(compile(same_line_numbers, page, "exec"), namespace)
        # A cell that fails only warns.
        assert not any(value.failures for value in namespace.values() if isinstance(value, study.Results))


def modules_with_examples():
    for root, package in ((ROOT, "jaxode"), (ROOT / "functions", "jaxode_functions")):
        for file in sorted((root / package).rglob("*.py")):
            if ">>> " in read(file):
                yield ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_docstring_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assumed = {"jaxode": jaxode, "jax": jax, "jnp": jnp, "np": np}
    outcome = doctest.testmod(importlib.import_module(module), extraglobs=assumed)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("module", [jaxode.operators, jaxode.parts], ids=lambda module: module.__name__)
def test_every_operator_and_part_has_an_example(module):
    functions = filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    assert [function.__name__ for function in functions if ">>> " not in function.__doc__] == []


def anchors(page):
    titles = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def words_in_code(page):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", read(ROOT / "docs" / page)))))


def test_the_api_page_names_everything_public():
    modules = (jaxode, jaxode.algorithms, jaxode.functions, jaxode.operators, jaxode.pure, study)
    public = {name for module in modules for name in module.__all__} - {"__version__"}
    assert (public | inspect.signature(jaxode.minimize).parameters.keys()) - words_in_code("api.md") == set()


def test_the_reference_has_everything_public():
    listed = {name for page in PAGES for name in re.findall(r"^::: jaxode\.(\w+)", read(page), re.MULTILINE)}
    assert set(jaxode.__all__) - set(jaxode.algorithms.__all__) - listed == {"__version__"}


def test_the_scipy_page_maps_every_argument():
    assert inspect.signature(differential_evolution).parameters.keys() - words_in_code("scipy.md") == set()
