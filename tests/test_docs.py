"""The manual's Python and its quick commands run as written, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import explorer
from explorer.cli import main
from explorer.files import Upload
from explorer.settings import OPTIONS
from explorer.synthetic.examples import EXAMPLES
from explorer.teaching.checking import false_claims
from explorer.teaching.lessons import load_lesson

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_as_written(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "assets" / "samples", tmp_path / "assets" / "samples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    for command in re.findall(r"^ +coefficient-explorer ((?:recover|study|lesson).*)", text, re.M):
        assert main(shlex.split(command, comments=True)) == 0
    links = re.findall(r"\]\(([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_lesson_in_the_manual_is_true():
    (text,) = re.findall(r"```toml\n(.*?)```", text_of("teaching.md"), re.DOTALL)
    lesson = load_lesson(Upload("manual.toml", text.encode()))
    assert lesson.steps[0].claims and false_claims(lesson) == []


def test_the_survey_and_the_problem_in_the_manual_are_fitted(tmp_path):
    survey, problem = re.findall(r"```toml\n(.*?)```", text_of("surveys.md"), re.DOTALL)
    shutil.copy(ROOT / "assets" / "samples" / "surveys" / "rod-logger.csv", tmp_path)
    (tmp_path / "rod.toml").write_text(survey, encoding="utf-8")
    result = explorer.recover(explorer.load_survey(tmp_path / "rod.toml"))
    assert result.constants["D"].value == pytest.approx(1.1, rel=0.01)
    assert explorer.recover(explorer.problem_from_toml(problem)).error_sigma < 0.01


def test_the_manual_names_every_public_thing():
    manual = text_of("api.md")
    assert [
        name for name in (*explorer.__all__, *OPTIONS, *EXAMPLES) if f"`{name}" not in manual
    ] == []
