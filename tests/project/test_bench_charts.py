"""The figures show the data that they are given, where their axes say that it is."""

from xml.etree import ElementTree

import pytest

from tools.bench.benchlib import chart, figures
from tools.bench.benchlib.chart import Axis, Line, Panel

SETUP = {"cores": 8, "serve_flag": [], "node_rate": 200}


def parse(svg):
    """The points of each line, and the place of each text."""
    root = ElementTree.fromstring(svg)
    lines = [[tuple(map(float, point.split(","))) for point in line.get("points").split()]
             for line in root.findall("{*}polyline")]
    return lines, {text.text: (float(text.get("x")), float(text.get("y")))
                   for text in root.findall("{*}text")}


def contrast(colour, background):
    """As WCAG defines it."""
    def luminance(hexadecimal):
        shares = [channel / 255 for channel in bytes.fromhex(hexadecimal[1:])]
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in shares]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]
    dark, light = sorted(map(luminance, (colour, background)))
    return (light + 0.05) / (dark + 0.05)


@pytest.mark.parametrize("most, labels", [
    (0, "0 1"), (1, "0 0.2 0.4 0.6 0.8 1"), (0.3, "0 0.1 0.2 0.3"), (15, "0 5 10 15"),
    (81_100, "0 20k 40k 60k 80k 100k"), (1_200_000, "0 500k 1M 1.5M"),
])
def test_linear_ticks_are_round_and_start_at_zero(most, labels):
    assert " ".join(map(chart.tick_label, chart.linear_ticks(most))) == labels


@pytest.mark.parametrize("least, most, labels", [
    (37, 1800, "20 50 100 200 500 1k 2k"), (100, 100, "100 200"), (3, 9000, "1 10 100 1k 10k"),
])
def test_logarithmic_ticks_enclose_the_data(least, most, labels):
    assert " ".join(map(chart.tick_label, chart.log_ticks(least, most))) == labels


def test_points_lie_at_their_ticks():
    panel = Panel(Axis("x"), Axis("y", log=True), [Line("a", [(2, 100), (4, 1000), (8, 10_000)])])
    (points,), texts = parse(chart.draw("title", [panel]))
    assert [x for x, _ in points] == [texts[label][0] for label in ("2", "4", "8")]
    low, middle, high = (y for _, y in points)
    assert low > middle > high and low - middle == pytest.approx(middle - high, abs=0.2)
    baselines = [texts[label][1] for label in ("100", "1k", "10k")]
    assert baselines == pytest.approx([low + 4, middle + 4, high + 4])


def test_everything_is_inside_the_picture():
    panel = Panel(Axis("x"), Axis("y"), [Line("a", [(0, 0), (7, 123)]), Line("b", [(3, 0.5)])])
    svg = chart.draw("title", [panel] * 5, ["one note", "another"])
    root = ElementTree.fromstring(svg)
    lines, texts = parse(svg)
    assert len(lines) == 10
    for x, y in [*sum(lines, []), *texts.values()]:
        assert 0 < x < float(root.get("width")) and 0 < y < float(root.get("height"))


def test_text_is_escaped():
    panel = Panel(Axis("x"), Axis("y"), [Line("a < b", [(1, 1)])])
    assert {"<R&D>", "a < b"} <= set(parse(chart.draw("<R&D>", [panel]))[1])


@pytest.mark.parametrize("points", [[], [(1, 0)], [(1, -1)], [(1, float("nan"))]])
def test_what_cannot_be_shown_is_refused(points):
    with pytest.raises(ValueError, match="'latency'|'load'"):
        chart.draw("title", [Panel(Axis("load"), Axis("latency", log=True), [Line("a", points)])])


@pytest.mark.parametrize("background", ["#ffffff", "#0d1117"])
def test_colours_read_on_light_and_dark_pages(background):
    assert contrast(chart.INK, background) >= 4
    assert min(contrast(colour, background) for colour in chart.COLOURS) >= 3


def test_memory_logs_are_drawn_beside_disk_logs_if_those_were_measured():
    def experiment(durability, mean_us):
        point = {"in_flight": 1, "ops_per_s": 1e6 / mean_us, "mean_us": mean_us}
        return {"setup": SETUP, "series": {durability: [point]}}
    data = {"memory-logs": experiment("memory", 100)}
    assert list(figures.draw_all(data)) == ["memory-logs.svg"]
    drawn = figures.draw_all(data | {"writes": experiment("disk", 400)})
    ([disk], [memory]), texts = parse(drawn["memory-logs.svg"])
    assert texts["disk logs"] < texts["memory logs"]
    assert memory[0] > disk[0] and memory[1] > disk[1]
