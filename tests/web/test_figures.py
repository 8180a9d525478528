import json
import math

from feederbook_runtime.plots import Plot, Series
from feederbook_web.plots.figures import figure_of


def test_a_gap_is_null_and_a_far_limit_is_in_view():
    plot = Plot("v", "Voltage", "Hour", "pu", [Series("a", [0, 1, 2], [1.0, math.nan, 1.02])], {"Limit": 1.1})
    figure = json.loads(json.dumps(figure_of(plot), allow_nan=False))
    assert figure["data"][0]["y"] == [1.0, None, 1.02]
    low, high = figure["layout"]["yaxis"]["range"]
    assert low < 1.0 < figure["layout"]["shapes"][0]["y0"] == 1.1 < high


def test_names_that_look_like_numbers_stay_names_and_tags_are_escaped():
    figure = figure_of(Plot("b", "<b>", "<b>", "<b>", [Series("<b>", ["007", "<b>"], [1, 2])], {"<b>": 1}))
    assert figure["layout"]["xaxis"]["type"] == "category"
    assert "<" not in json.dumps([figure["data"], figure["layout"]])
