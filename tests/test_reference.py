"""The reference covers every public name and option, and the scripts behind the manual work."""

import doctest
import inspect
import re
from dataclasses import fields

import pymc as pm
import pytest
from PIL import Image
from surface import PACKAGES

import choicezoo as cz
from choicezoo.calibration.calibrating import FIT_OPTIONS
from choicezoo.families import FAMILIES
from choicezoo.models.sales.simulate import Experiment
from docs.scripts import navigation, reference, rerun

NAMES = {name: value for package in PACKAGES for name, value in reference.public_names(package).items()}
MEMBERS = {
    f"{name}.{member}": getattr(value, member)
    for name, value in NAMES.items()
    for member in reference.members(value)
}
# The method of an analysis to which each verb passes its options, where the names differ.
PASSED_TO = {"lift": "paired_shares", "loo": "log_likelihood", "plot_loo": "log_likelihood"}


def named(function):
    parameters = inspect.signature(function).parameters.values()
    return {one.name for one in parameters if one.kind != one.VAR_KEYWORD} - {"self"}


def described(function):
    """The names that head the entries of a numpydoc Parameters section."""
    section = re.search(
        r"^Parameters\n-+\n(.*?)(^\w+\n-+\n|\Z)", inspect.getdoc(function), re.DOTALL | re.MULTILINE
    )
    heads = re.findall(r"^\w[\w, ]*", section[1] if section else "", re.MULTILINE)
    return {name.strip() for head in heads for name in head.split(",")}


def test_every_public_name_has_a_page_with_its_methods():
    pages = reference.pages()
    assert len({name.lower() for name in pages}) == len(pages)
    for package in PACKAGES:
        for name in package.__all__:
            path, value = f"{package.__name__}.{name}", getattr(package, name)
            assert path in pages or f"{path}-class" in pages
            assert value.__doc__, path
    verbs = [name for name in dir(cz.Fit) if not name.startswith("_")]
    assert re.findall(r"auto(?:method|property):: (\w+)", pages["choicezoo.Fit-class"]) == verbs
    assert [name for name, member in MEMBERS.items() if not inspect.getdoc(member)] == []


def test_every_function_describes_exactly_its_parameters():
    functions = {
        name: value
        for name, value in (NAMES | MEMBERS).items()
        if inspect.isfunction(value) or inspect.ismethod(value)
    }
    wrong = {name: named(function) ^ described(function) for name, function in functions.items()}
    assert {name: parameters for name, parameters in wrong.items() if parameters} == {}


@pytest.mark.parametrize("analysis", dict.fromkeys(family.analysis for family in FAMILIES.values()))
def test_no_verb_hides_an_option_of_a_family(analysis):
    for verb, method in inspect.getmembers(cz.Fit, inspect.isfunction):
        target = getattr(analysis, PASSED_TO.get(verb, verb), None)
        if target and not verb.startswith(("_", "plot_segments", "plot_interactions", "plot_regimes")):
            goes_further = inspect.getfullargspec(target).varkw
            taken = named(target) | (named(analysis.scenario) if goes_further else set())
            assert taken <= named(method), verb


def test_no_function_hides_an_option():
    estimators = [family.estimator for family in FAMILIES.values() if family.estimator]
    assert set().union(*map(named, estimators)) == named(cz.mle)
    assert set(FIT_OPTIONS) <= named(cz.calibrate)
    assert named(cz.Fit.loo) <= named(cz.compare)
    assert {field.name for field in fields(Experiment)} <= named(cz.models.simulate_sales)


def test_none_is_passed_on_where_it_means_something():
    def shocks(**changes):
        return "shock" in cz.models.simulate_sales(markets=3, consumers=50, random_seed=0, **changes).truth

    assert shocks()
    assert not shocks(shock_cov=None, first_stage=None)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_factorys_help_has_its_equations_its_priors_and_an_example_that_runs(name):
    text = inspect.getdoc(FAMILIES[name].factory)
    assert re.search(r"::\n\n    .* [=~+] ", text.partition("Parameters\n")[0])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
    model = example.globs["model"]
    assert isinstance(model, pm.Model)
    priors = set(re.findall(r"^    (\w+) +~", text.partition("Notes\n")[2], re.MULTILINE))
    assert {label.partition("[")[0] for label in cz.models.describe_priors(model).index} <= priors


def test_the_contents_list_every_page_once():
    index = (rerun.ROOT / "docs" / "index.md").read_text("utf-8")
    listed = [page for pages in navigation.sections(index).values() for page in pages]
    assert sorted([*listed, "index", "README"]) == sorted(page.stem for page in rerun.pages())


def test_outputs_are_filled_in_and_pictures_are_small():
    pictures = set()
    for page in rerun.pages():
        text = page.read_text("utf-8")
        blocks = list(rerun.BLOCK.finditer(text))
        assert sum(bool(block["output"]) for block in blocks) == text.count("```output"), page.name
        pictures |= {page.parent / block["picture"] for block in blocks if block["picture"]}
    assert pictures == set((rerun.ROOT / "docs" / "images").iterdir())
    assert max(picture.stat().st_size for picture in pictures) < rerun.MOST_BYTES


def test_a_rerun_renews_outputs_and_pictures_and_stops_after_the_last(tmp_path):
    page = tmp_path / "page.md"
    template = (
        "```python\nfrom matplotlib.figure import Figure\nprint('unseen')\n```\n\nText.\n\n"
        "```python\nprint(6 * 7)\nFigure(figsize=(2, 1))\n```\n\n```output\n{}\n```\n\n![Blank](blank.png)\n\n"
        "```python\n1 / 0\n```\n"
    )
    page.write_text(template.format("stale"))
    rerun.rerun(page)
    assert page.read_text() == template.format(42)
    with Image.open(tmp_path / "blank.png") as picture:
        assert picture.size == (220, 120)  # with a margin of ten pixels


def test_a_rerun_refuses_a_fit_that_has_not_converged(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\nimport choicezoo as cz\nstudy = cz.models.simulate_choices(people=20, random_seed=0)\n"
        "print(cz.fit(cz.models.mnl(study.choices, study.formula), draws=10, tune=10, cores=1))\n```\n\n"
        "```output\nold\n```\n"
    )
    page.write_text(text)
    with pytest.raises(cz.ConvergenceWarning):
        rerun.rerun(page)
    assert page.read_text() == text
