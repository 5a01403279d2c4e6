import pytest
from bokeh.document import Document

from explorer.app.host import Host
from explorer.app.kit import Kit
from explorer.app.sliders import Slider


@pytest.mark.parametrize(("value", "ends"), [(25, (20, 30)), (-25, (-30, -20)), (2, (1, 3))])
def test_a_range_holds_the_value_after_every_change_that_the_browser_gets(value, ends):
    moves, document, seen = [], Document(), []
    slider = Slider(Kit(Host(lambda call: call())), "x", "linear", (0, 10), moves.append)
    slider.show(5)
    document.add_root(model := slider.widget.get_root(document))
    document.on_change(lambda _: seen.append((model.start, model.value, model.end)))
    slider.show(value, ends)
    assert seen[-1] == (ends[0], value, ends[1]) and moves == []
    assert [each for each in seen if list(each) != sorted(each)] == []
