"""Keeps a notebook from fetching Panel's style sheets from the internet."""

from typing import Any

import panel as pn
from bokeh.models import ImportedStyleSheet, UIElement
from panel.io.notebook import patch_inline_stylesheets

from explorer.support.panel_internals import before_each_rendering


def _inline_style_sheets(_: Any, root: Any) -> None:
    is_served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
    for model in root.select({"type": UIElement}) if pn.config.inline and not is_served else ():
        if any(isinstance(each, ImportedStyleSheet) for each in model.stylesheets):
            patch_inline_stylesheets(model)


def keep_offline() -> None:
    """Panel inlines them when it first shows its own objects, but not for HoloViews or later."""
    pn.config.inline = True
    before_each_rendering(_inline_style_sheets)
