"""Exported lessons in a browser without a server, and the answers that come back from them."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import explorer
from explorer.app.teaching.homework import homework_page
from explorer.app.teaching.lessons import built_in_lessons, load_lesson
from explorer.cli import main
from explorer.support.files import Upload
from explorer.support.formatting import percent
from tests.helpers.browsing import Tab
from tests.helpers.folders import DATA
from tests.helpers.looks import faults_of

MARKUP = "</script><img src=x onerror=alert(1)>"
LESSON = f"""
title = "{MARKUP}"
[[step]]
example = "elliptic-1d"
settings = {{ noise = 1e-2, h = "1/32", H = "1/16", alpha1 = 3e-7, alpha2 = 1e-5 }}
slider = {{ noise = [1e-3, 1e-2], alpha1 = [1e-9, 1e-5] }}
plots = ["Recovered D"]
headline = "error_D"
text = 'It keeps $s^2/(s^2 + \\alpha)$, and costs $5 or $6.'
question = "Why? {MARKUP}"
answer = "The secret."
"""
ANSWERS = DATA / "answers-version-1.json"


def opened(browser, path, **options):
    tab = Tab(browser, path.as_uri(), **options)
    tab.page.locator(".result svg").first.wait_for()
    return tab


def closed(tab):
    injected = tab.page.locator("img[src=x]").count()
    tab.page.close()
    assert tab.faults == [] and injected == 0
    assert all(url.startswith(("file:", "data:", "blob:")) for url in tab.requests)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [*csv.DictReader(file)]


@pytest.mark.browser
def test_three_students_answers_go_from_the_page_to_the_table(browser, tmp_path):
    (tmp_path / "a.toml").write_text(LESSON, encoding="utf-8")
    page = tmp_path / "a.html"
    assert main(["lesson", "a.toml", "--out", "a.html", "--no-solutions", "--challenge=1d-7"]) == 0
    assert "The secret" not in page.read_text(encoding="utf-8")
    typed = {"Zoë": '=1+1, "so"\nit is', "Student B": MARKUP, "Student C": ""}
    for moves, (name, answer) in enumerate(typed.items()):
        tab = opened(browser, page, size=(390, 844))
        tab.press("Download my answers")
        tab.see("Type your name first")
        tab.page.get_by_label("Your answer 1").fill(answer)
        tab.page.get_by_label("Your name").fill(name)
        for _ in range(2 * moves):
            tab.page.get_by_role("slider").nth(2).press("ArrowLeft")
        tab.page.reload()
        assert tab.page.get_by_label("Your answer 1").input_value() == answer
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 390
        with tab.page.expect_download() as download:
            tab.press("Download my answers")
        download.value.save_as(tmp_path / "in" / download.value.suggested_filename)
        closed(tab)
    assert main(["collect", "in", "--out", "marks.csv"]) == 0
    rows = {row["student"]: row for row in rows_of(tmp_path / "marks.csv")}
    assert {name: row["answer 1"] for name, row in rows.items()} == typed | {
        "Zoë": "'" + typed["Zoë"]
    }
    weights, points = ([float(rows[name][key]) for name in typed] for key in ("alpha1", "points"))
    assert weights == pytest.approx([weights[0] / 10**k for k in range(3)])
    assert points[0] < points[1] <= 100


@pytest.mark.browser
def test_the_sliders_work_together_and_open_where_the_app_does(browser, tmp_path):
    page = tmp_path / "a.html"
    page.write_bytes(homework_page(load_lesson(Upload("a.toml", LESSON.encode()))))
    tab = opened(browser, page)

    def shows(**options):
        result = explorer.recover("elliptic-1d", h=1 / 32, H=1 / 16, alpha2=1e-5, **options)
        return tab.page.locator("h3").inner_text() == f"Error in D: {percent(result.error_D)}"

    assert shows(noise=1e-2, alpha1=3e-7)
    curve = tab.page.locator(".result").inner_html()
    for slider in tab.page.get_by_role("slider").all():
        slider.press("ArrowLeft")
    assert shows(noise=1e-3, alpha1=1e-9) and tab.page.locator(".result").inner_html() != curve
    assert tab.page.get_by_role("math").count() == 2 and faults_of(tab, layered=True) == []
    tab.see("costs $5 or $6")
    tab.see("Measured u1")
    closed(tab)


@pytest.mark.browser
@pytest.mark.audit
@pytest.mark.parametrize("name", built_in_lessons())
def test_every_exported_lesson_is_small_and_opens_on_the_numbers_of_the_app(browser, visit, name):
    lesson, page = built_in_lessons()[name], Path("a.html").resolve()
    assert page.write_bytes(homework_page(lesson)) < 5e6
    tab = opened(browser, page)
    assert not re.search(r"\b(click|drag)", tab.page.locator("body").inner_text(), re.IGNORECASE)
    headlines = tab.page.locator("h3").all_inner_texts()
    closed(tab)
    for number, headline in enumerate(headlines[: len(lesson.steps)], start=1):
        app = visit(f"lesson={name}&step={number}", until="")
        app.see(headline)
        app.page.goto("about:blank")


@pytest.mark.slow
def test_the_page_of_a_challenge_holds_no_truth():
    lesson = load_lesson(Upload("a.toml", LESSON.encode()))
    text = homework_page(lesson, challenge="1d-8").decode()
    stored = json.loads(re.search(r"const LESSON = (.*);\n", text)[1])
    states = stored["steps"][-1]["states"].values()
    plots = [stored["album"][k] for each in states for k in each["plots"] + each["data"]]
    words = [str([e["title"], e["note"], [s["label"] for s in e["series"]]]) for e in plots]
    assert not re.search("true|error", " ".join([*words, *(e["headline"] for e in states)]), re.I)
    assert {len(each["series"]) for each in plots if each["title"] == "Recovered D"} == {1}


def test_damaged_and_doubled_files_are_named_and_marks_are_not_overwritten(tmp_path, capsys):
    stored, folder = json.loads(ANSWERS.read_bytes()), tmp_path / "in"
    (folder / "late").mkdir(parents=True)
    for name in ("a.json", "late/a (1).json"):
        shutil.copy(ANSWERS, folder / name)
    files = {
        "b.json": json.dumps(stored | {"answers": {"1": "No."}}).encode("utf-16"),
        "cut.json": ANSWERS.read_bytes()[:90],
        "essay.pdf": b"%PDF\xff\x00",
        "list.json": b"[]",
        "newer.json": json.dumps(stored | {"format": stored["format"] | {"version": 2}}).encode(),
        "weights.json": json.dumps(stored | {"student": "B", "challenge": {"name": 7}}).encode(),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    assert main(["collect", "in", "--out", "marks.csv"]) == 0
    said = capsys.readouterr().err
    assert all(name in said for name in [*files, "a (1).json"])
    first, second, third = rows_of(tmp_path / "marks.csv")
    assert (first["answer 1"], second["answer 1"]) == (stored["answers"]["1"], "No.")
    assert "doubled" in first["remark"] and "doubled" in second["remark"]
    assert 0 < float(first["points"]) <= 100 and third["points"] == ""
    (tmp_path / "marks.csv").write_text("my marks", encoding="utf-8")
    assert main(["collect", "in", "--out", "marks.csv"]) == 2
    assert (tmp_path / "marks.csv").read_text(encoding="utf-8") == "my marks"
