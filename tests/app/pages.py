"""The whole page as plain objects, with a queue in place of the interface's thread."""

import queue
from urllib.parse import parse_qsl

import panel as pn

from explorer.app.address import apply_query, query_of
from explorer.app.dropping import destination
from explorer.app.explorer import Explorer
from explorer.app.host import SCHEDULER, Host
from explorer.app.policy import Policy
from explorer.app.state import State
from explorer.app.vault import Vault

_WITHOUT_VERDICTS = Policy(advises=False, rest_seconds=3600)


class Page:
    """One with another's `vault` stands for a reload."""

    def __init__(self, query="example=elliptic-1d", vault=None):
        self.calls = queue.Queue()
        self.vault = vault or Vault()
        self.state = State(Host(self.calls.put, _WITHOUT_VERDICTS, vault=self.vault))
        self.go(query)
        self.explorer = Explorer(self.state)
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
