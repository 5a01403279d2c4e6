"""The examples, and what the visitor has brought, as pictures to pick from."""

from functools import partial
from typing import Any

from explorer.app.kit import Kit, heading
from explorer.app.state import State
from explorer.app.views.base import View
from explorer.pipeline.plan import Source
from explorer.plots.thumbnails import thumbnail
from explorer.synthetic.examples import EXAMPLES


def picture_of(source: Source) -> dict[str, str]:
    """The styles of a button with the class ce-pictured."""
    subject = EXAMPLES[source].problem if isinstance(source, str) else source
    return {"--picture": f'url("{thumbnail(subject)}")'}


class GalleryView(View):
    watched = ("own",)

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        cards = [self._card(name, each.title, each.summary) for name, each in EXAMPLES.items()]
        self._own = kit.column("ce-gallery")
        self._yours = kit.column("ce-fit ce-stack", kit.html(heading("Yours")), self._own)
        self.layout = kit.column(
            "ce-fit ce-stack",
            self._yours,
            kit.html(heading("Examples, each with its true D")),
            kit.column("ce-gallery", *cards),
        )

    def _card(self, source: Source, title: str, summary: str) -> Any:
        button = self.kit.button(title, partial(self._pick, source), stretch=True)
        button.param.update(css_classes=["ce-pictured"], styles=picture_of(source))
        return self.kit.column("ce-card ce-stack", button, self.kit.help(summary))

    def _pick(self, source: Source) -> None:
        self.state.open(source)
        self.state.view = "recovery"

    def refresh(self) -> None:
        latest = {each.name: each for each in self.state.own.values()}
        self._own.objects = [self._card(each, name[:40], "") for name, each in latest.items()]
        self._yours.visible = bool(latest)
