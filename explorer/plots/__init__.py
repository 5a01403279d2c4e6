"""Results in, plots out. A plot is described once and drawn by HoloViews, Bokeh or Matplotlib."""
