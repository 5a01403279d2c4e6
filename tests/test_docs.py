"""The manual's lines run as written, and what is generated of it is up to date."""

import inspect
import pydoc
import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

import explorer
from docs import generate
from explorer.app.teaching.checking import false_claims
from explorer.app.teaching.lessons import load_lesson
from explorer.cli import main
from explorer.pipeline.settings import OPTIONS
from explorer.support.files import Upload
from tests.helpers import finite_volumes
from tests.helpers.folders import ROOT, SAMPLES

PAGES = sorted((ROOT / "docs").rglob("*.md"))
# The wheel's tests follow the README, and the gallery's examples have their own.
WRITTEN = [page for page in PAGES if page.name not in ("gallery.md", "reference.md")]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", WRITTEN, ids=lambda page: str(page.relative_to(ROOT / "docs")))
@pytest.mark.slow
def test_a_page_runs_as_written_and_makes_its_pictures(page):
    generate.follow(text := page.read_text(encoding="utf-8"))
    assert all(Path(f"{name}.png").exists() for name in re.findall(r"pictures/(.+?)\.webp", text))


def test_every_link_leads_somewhere():
    broken = [
        (page.name, link)
        for page in (*PAGES, *ROOT.glob("*.md"), ROOT / "tests" / "data" / "README.md")
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
        if not (page.parent / link).exists()
    ]
    assert broken == []


def test_every_picture_opens_and_the_readmes_moves():
    for path in (ROOT / "docs" / "pictures").iterdir():
        with Image.open(path) as picture:
            assert picture.width > 300, path
    with Image.open(ROOT / "assets" / "app.webp") as animation:
        assert animation.n_frames > 5


def test_the_generated_pages_are_up_to_date():
    assert text_of("reference.md") == generate.reference_page(), "python docs/generate.py reference"
    assert text_of("gallery.md") == generate.gallery_page(), "python docs/generate.py gallery"


def test_help_lists_every_setting_and_only_attributes_that_exist():
    about_recover = pydoc.render_doc(explorer.recover, renderer=pydoc.plaintext)
    assert [name for name in OPTIONS if f" {name}: " not in about_recover] == []
    result = explorer.recover("heated-rod")
    for thing in (result, explorer.suggest(result)):
        entries = re.findall(r"^ {4}([\w, ]+?)(?:\(.*\))?: ", inspect.getdoc(thing), re.M)
        names = [name for entry in entries for name in entry.split(", ")]
        assert len(names) > 4 and [name for name in names if not hasattr(thing, name)] == []


@pytest.mark.parametrize(
    ("by_name", "settings", "origins"),
    [
        (True, {}, "rule rule rule rule rule"),
        (False, {}, "data data data data data"),
        (True, {"alpha1": "auto", "H": 0.1}, "data rule rule given rule"),
        (
            True,
            {"penalty": "curvature", "sigma_boundary": "exact"},
            "data data rule rule rule truth",
        ),
        (False, {"h": 0.05}, "data data given given data"),
        (True, {"method": "joint", "h": 0.02}, "data data given data"),
    ],
)
def test_a_result_says_where_each_parameter_came_from(by_name, settings, origins):
    source = "parabolic-1d" if by_name else explorer.examples()["parabolic-1d"]
    result = explorer.recover(source, **settings)
    assert " ".join(result.origins.values()) == origins
    assert ("true δ" in repr(result)) == ("rule" in origins)


def test_samples_leave_a_changed_file_alone(tmp_path, capsys):
    (tmp_path / "steady.csv").write_text("mine")
    assert (
        main(["samples", str(tmp_path)]) == 0
        and "as they are: steady.csv" in capsys.readouterr().out
    )
    assert (tmp_path / "steady.csv").read_text() == "mine" and (tmp_path / "steady.xlsx").exists()
    assert main(["samples", str(tmp_path / "steady.csv")]) == 2


def test_the_citation_and_the_changes_are_of_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {project['version']}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_the_lesson_in_the_manual_is_true():
    (text,) = re.findall(r"```toml\n(.*?)```", text_of("teaching.md"), re.DOTALL)
    lesson = load_lesson(Upload("manual.toml", text.encode()))
    assert lesson.steps[0].claims and false_claims(lesson) == []


def test_the_survey_and_the_problem_in_the_manual_are_fitted(tmp_path):
    survey, slug, problem = re.findall(r"```toml\n(.*?)```", text_of("surveys.md"), re.DOTALL)
    explorer.recover("slug-test").readings[["t", "u"]].to_csv(tmp_path / "slug.csv", index=False)
    (tmp_path / "slug.toml").write_text(slug, encoding="utf-8")
    found = explorer.recover(explorer.load_survey(tmp_path / "slug.toml"))
    assert found.constants["D"].value == pytest.approx(5e-4, rel=0.06)
    shutil.copy(SAMPLES / "surveys" / "rod-logger.csv", tmp_path)
    (tmp_path / "rod.toml").write_text(survey, encoding="utf-8")
    result = explorer.recover(explorer.load_survey(tmp_path / "rod.toml"))
    assert result.constants["D"].value == pytest.approx(1.1, rel=0.01)
    assert explorer.recover(explorer.problem_from_toml(problem)).error_sigma < 0.01


def test_the_layers_in_the_manual_are_found(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", text_of("unknowns.md"), re.DOTALL)
    keys, true = finite_volumes.layered_soil(2)
    pd.DataFrame(keys["experiment"][0]["data"]).to_csv(tmp_path / "soil.csv", index=False)
    (tmp_path / "soil.toml").write_text(text, encoding="utf-8")
    found = explorer.recover(explorer.load_survey(tmp_path / "soil.toml")).constants
    assert {name: each.value for name, each in found.items()} == pytest.approx(true, rel=0.02)
