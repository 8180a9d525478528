"""A plot as data, so that a picture file and a web page can draw the same one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333", "#999999")
"""After Okabe and Ito: readers with any common colour blindness tell them apart."""


@dataclass(frozen=True, slots=True)
class Series:
    name: str
    x: Sequence[float] | Sequence[str]
    y: Sequence[float]
    kind: Literal["line", "steps", "points", "bars"] = "line"


@dataclass(frozen=True, slots=True)
class Plot:
    """`name` is fit for a file. Both labels carry their unit, and `limits` are drawn as level lines."""

    name: str
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    limits: Mapping[str, float] = field(default_factory=dict)
