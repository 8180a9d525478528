import pytest

from feederbook_contracts import InputError
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.drawing import draw, save_plots


def plot_of(*series, **limits):
    return Plot("day", "A day", "Hour", "kW", series, limits)


def test_bars_stand_side_by_side_under_their_categories():
    (axes,) = draw(plot_of(Series("A", ["x", "y"], [1, 2], "bars"), Series("B", ["y"], [3], "bars"))).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["x", "y"]
    assert [bar.get_height() for bar in axes.patches] == [1, 2, 3]
    assert [bar.get_center()[0] for bar in axes.patches] == pytest.approx([-0.2, 0.8, 1.2])


def test_the_legend_keeps_the_order_of_the_series_and_a_limit_is_in_view():
    kinds = ["bars", "points", "steps", "line"]
    figure = draw(plot_of(*(Series(kind, [0, 1], [1, 2], kind) for kind in kinds), Most=10))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == kinds
    assert figure.axes[0].get_ylim()[1] > 10


def test_a_rerun_replaces_its_own_plot_and_no_other_file(tmp_path):
    first, second = (plot_of(Series("A", [0, 1], [1, top])) for top in (2, 0))
    (path,) = save_plots([first], tmp_path, "study")
    before = path.read_bytes()
    save_plots([second], tmp_path, "study")
    assert path.read_bytes() != before
    path.write_bytes(b"a photo")
    with pytest.raises(InputError, match="was not drawn by a study"):
        save_plots([first], tmp_path, "study")
    assert path.read_bytes() == b"a photo"
