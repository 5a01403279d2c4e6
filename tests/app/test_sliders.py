import pytest
from bokeh.document import Document

from explorer.app.host import Host
from explorer.app.kit import Kit, Slider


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


def test_every_move_arrives_when_delivery_is_immediate():
    moves = []
    slider = Slider(Kit(Host(lambda call: call())), "x", "linear", (0, 10), moves.append)
    for value in (1, 2, 3):
        slider.widget.value = value
    slider.show(7)
    assert moves == [1, 2, 3] and slider.widget.value == 7


def test_of_a_burst_only_the_last_move_arrives_and_the_handle_stays_there():
    moves, calls = [], []
    slider = Slider(Kit(Host(calls.append)), "x", "linear", (0, 10), moves.append)
    for value in (1, 2, 3):
        slider.widget.value = value
    slider.show(7)
    for call in calls:
        call()
    assert moves == [3] and slider.widget.value == 3
