"""A small SVG plot. Vector drawings print sharply, and need no script in a file that is sent by mail."""

import math
from collections.abc import Iterable, Sequence

from markupsafe import Markup

Ticks = Sequence[tuple[float, str]]
Range = tuple[float, float]

WIDTH = 720
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 14, 16, 24


def element(tag: str, content: str = "", **attributes: str | float) -> Markup:
    """Text is escaped. `class_` and `aria_label` stand for class and aria-label."""
    pairs = (
        Markup(' {}="{}"').format(
            key.rstrip("_").replace("_", "-"), value if isinstance(value, str) else round(float(value), 1)
        )
        for key, value in attributes.items()
    )
    return Markup("<{0}{1}>{2}</{0}>").format(tag, Markup("").join(pairs), content)


def round_ticks(low: float, high: float, about: int = 5) -> Ticks:
    """Steps of 1, 2 or 5 that enclose the range."""
    rough = (high - low) / about or 1
    power = 10 ** math.floor(math.log10(rough))
    step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
    counts = range(math.floor(low / step), max(math.ceil(high / step), math.floor(low / step) + 1) + 1)
    return [(count * step, f"{count * step:.6g}") for count in counts]


class Plot:
    """Takes positions in the units of its axes, and draws what lies beyond them at the edge."""

    def __init__(self, label: str, x_range: Range, y_range: Range, height: int) -> None:
        self._label, self._height = label, height
        self.x_range, self.y_range = x_range, y_range
        self._parts: list[Markup] = []

    def x(self, value: float) -> float:
        return _LEFT + (WIDTH - _LEFT - _RIGHT) * _fraction(value, self.x_range)

    def y(self, value: float) -> float:
        return self._height - _BOTTOM - (self._height - _TOP - _BOTTOM) * _fraction(value, self.y_range)

    def axes(self, x_ticks: Ticks, y_ticks: Ticks, unit: str = "", *, x_grid: bool = True) -> None:
        (left, right), (bottom, top) = self.x_range, self.y_range
        for at, text in x_ticks:
            if x_grid:
                self.line([[(at, bottom), (at, top)]], "grid")
            self.text(at, bottom, text, "middle", down=14)
        for at, text in y_ticks:
            self.line([[(left, at), (right, at)]], "grid")
            self.text(left, at, text, "end", right=-5, down=3.5)
        if unit:
            self.text(left, top, unit, "start", down=-5)
        self.box(self.x_range, self.y_range, "frame")

    def line(self, pieces: Iterable[Sequence[tuple[float, float]]], style: str) -> None:
        path = "".join("M" + " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in each) for each in pieces)
        self._parts.append(element("path", d=path, class_=style))

    def box(self, across: Range, up: Range, style: str) -> None:
        x, y = self.x(across[0]), self.y(up[1])
        width, height = max(self.x(across[1]) - x, 0.8), self.y(up[0]) - y
        self._parts.append(element("rect", x=x, y=y, width=width, height=height, class_=style))

    def dots(self, points: Iterable[tuple[float, float]], style: str) -> None:
        for x, y in dict.fromkeys((round(self.x(x)), round(self.y(y))) for x, y in points):
            self._parts.append(element("circle", cx=x, cy=y, r=3.5, class_=style))

    def text(self, x: float, y: float, text: str, style: str, *, right: float = 0, down: float = 0) -> None:
        self._parts.append(element("text", text, x=self.x(x) + right, y=self.y(y) + down, class_=style))

    def svg(self) -> Markup:
        view = f"0 0 {WIDTH} {self._height}"
        return element("svg", Markup("").join(self._parts), viewBox=view, role="img", aria_label=self._label)


def _fraction(value: float, ends: Range) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0), 1)
