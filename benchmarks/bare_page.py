"""The least that Bokeh can do for a slider: seven maps and three charts, with nothing to solve.

benchmarks/browser.py starts it, as it does the app.
"""

import logging

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Div, Slider
from bokeh.plotting import figure
from bokeh.server.server import Server

from explorer.support.panel_internals import send_without_delay

X = np.linspace(0, 1, 128, dtype=np.float32)


def page(document):
    plots, sources = [], [ColumnDataSource() for _ in range(10)]

    def show(place):
        for k, source in enumerate(sources):
            wave = np.sin((5 + k) * X + np.float32(place))
            source.data = {"image": [np.outer(wave, wave)]} if k < 7 else {"x": X, "y": wave}

    show(0)
    for k, source in enumerate(sources):
        plots.append(figure(width=260, height=260, toolbar_location=None, name=f"plot {k}"))
        if k < 7:
            plots[-1].image("image", x=0, y=0, dw=1, dh=1, palette="Viridis256", source=source)
        else:
            plots[-1].line("x", "y", source=source)
    slider = Slider(start=-9, end=9, value=0, step=0.01, title="Slider")
    slider.on_change("value", lambda attr, old, new: show(new))
    status = Div(text='<div role="status">Solved</div>')
    document.add_root(column(status, slider, row(plots[:5]), row(plots[5:])))


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # of messages to a closed tab
    server = Server(page, address="127.0.0.1", port=0, allow_websocket_origin=["127.0.0.1"])
    send_without_delay(server)
    server.start()
    print(f"http://127.0.0.1:{server.port}/", flush=True)
    server.io_loop.start()
