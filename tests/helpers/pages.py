"""The whole page as plain objects, with a queue in place of the interface's thread."""

import queue
import re
from html import unescape
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qsl

import panel as pn

from explorer.app.address import apply_query, query_of
from explorer.app.explorer import Explorer
from explorer.app.form.procedures import survey_of
from explorer.app.host import SCHEDULER, Host, Policy
from explorer.app.screen import Screen
from explorer.app.state import TabState
from explorer.app.transfer import destination
from explorer.app.vault import Vault
from explorer.support.files import Upload

_WITHOUT_VERDICTS = Policy(advises=False, rest_seconds=3600)


class Page:
    """One with another's `vault` stands for a reload."""

    def __init__(self, query="example=elliptic-1d", vault=None):
        self.calls = queue.Queue()
        self.vault = vault or Vault()
        self.state = TabState(Host(self.calls.put, _WITHOUT_VERDICTS, vault=self.vault))
        self.go(query)
        self.explorer = Screen(self.state)
        self.app = Explorer(self.state, SimpleNamespace(act=lambda call: call()), {})
        self.settle()

    def go(self, query):
        apply_query(self.state, dict(parse_qsl(query, keep_blank_values=True)))

    @property
    def query(self):
        return query_of(self.state)

    def look(self, view):
        self.state.view = view
        return self.settle()

    def reloaded(self):
        return Page(self.query, self.vault)

    def _is_working(self):
        with SCHEDULER._changed:
            jobs = [*SCHEDULER._waiting.items(), *SCHEDULER._running.items()]
        own = [job for lane, job in jobs if lane.job is job and lane._deliver == self.calls.put]
        return any(not job.is_idle_work for job in own)

    def settle(self):
        while self._is_working() or not self.calls.empty():
            try:
                self.calls.get(timeout=0.005)()
            except queue.Empty:
                continue
        return self

    def downloaded(self, label):
        """Presses that button, and returns the names and contents of the files that it sends."""
        sent = []
        self.view._errands._outbox.send = lambda *file: sent.append(file)
        self.press(label)
        return sent

    @property
    def view(self):
        return self.explorer._views[self.explorer._open][0]

    def widgets(self, within=None):
        """Those that can be seen."""

        def walk(component):
            if getattr(component, "visible", True):
                yield component
                for child in getattr(component, "objects", ()):
                    yield from walk(child)

        every = walk(within or self.explorer.__panel__())
        return [each for each in every if isinstance(each, pn.widgets.Widget)]

    def widget(self, label):
        return next(each for each in self.widgets() if each.label == label)

    def set(self, label, value):
        widget = self.widget(label)
        options = getattr(widget, "options", None)
        widget.value = options.get(value, value) if isinstance(options, dict) else value
        return self.settle()

    def press(self, label):
        self.widget(label).clicks += 1
        return self.settle()

    def drop(self, *files, zone="survey"):
        for file in files:
            self.state.deliver(file, destination(file, zone))
        return self.settle()


def table(name, header, *columns):
    rows = [",".join(f"{each:.7g}" for each in row) for row in zip(*columns, strict=True)]
    return Upload(name, "\n".join([*filter(None, [header]), *rows, ""]).encode())


class FormPage(Page):
    """Your data, with a kind of experiment chosen and files dropped."""

    def __init__(self, kind=None, *files, vault=None):
        super().__init__("example=elliptic-1d&view=survey", vault)
        if kind:
            self.press(kind)
        self.drop(*(Upload(e.name, e.read_bytes()) if isinstance(e, Path) else e for e in files))

    def reloaded(self):
        return FormPage(vault=self.vault)

    def widget(self, label):
        """Of several wells' boxes, the last one's."""
        return [each for each in self.widgets() if each.label == label][-1]

    def fill(self, facts):
        """A fact of None is a button to press."""
        for label, text in facts.items() if isinstance(facts, dict) else facts:
            self.press(label) if text is None else self.set(label, text)
        return self

    def shown(self, label):
        """The words that the user sees in that box."""
        box = self.widget(label)
        if hasattr(box, "options"):
            return next(words for words, value in box.options.items() if value == box.value)
        return box.value or box.placeholder

    @property
    def message(self):
        return unescape(re.sub(r"<[^>]*>", "", self.view.form._errands._message.object))

    @property
    def survey(self):
        draft = self.view.form.draft
        return survey_of(draft)

    def _submit(self):
        self.press(self.view.form._go.label)

    def fitted(self):
        self._submit()
        assert self.state.view == "recovery", self.message
        return self.state.result

    def refused(self):
        """The label of the box that is marked."""
        self._submit()
        assert self.state.view == "survey"
        marked = [each.label for each in self.widgets() if "ce-wrong" in each.css_classes]
        assert len(marked) == 1 and self.message.startswith(f"{marked[0]}: "), self.message
        of_a_file = re.search(r"[{}]|\w+ = [\"\[]|[a-z]_(units?|zone|times|order)", self.message)
        assert not of_a_file or "{" in self.widget(marked[0]).placeholder, self.message
        return marked[0]


def on_show(page):
    """The numbers of each plot, or None if they are marked as out of date."""
    grid = getattr(page.view, "_grid", None)
    if grid is None or "ce-stale" in grid._model.css_classes:
        return None
    return {
        plot.title: [each.y for each in plot.series]
        for plot in grid.plots
        if "iterating" not in plot.title and "Objective" not in plot.title  # they tell of the start
    }
