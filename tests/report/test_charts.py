import numpy as np
import pytest
from scipy.stats import ks_2samp

from rtsdsl.inspection import time_series_of
from rtsdsl.observation import RUN_DTYPE, Observation, Rows
from rtsdsl.report.html.charts._distributions import CurveGap, SideLabels, histogram_chart, largest_gap
from rtsdsl.report.html.charts._geometry import Axis, Chart, rounded_axis, stairs
from rtsdsl.report.wording import format_value
from rtsdsl.report.wording._figures import format_change, format_exact_ms, format_percent
from rtsdsl.statistics.two_sample import ks_distance
from rtsdsl.validation.measures._samples import sample_of, sample_parts
from rtsdsl.validation.results import Distribution


@pytest.mark.parametrize(
    ("low", "high", "unit", "ticks"),
    [
        (0, 6e6, "time", "0 2ms 4ms 6ms"),
        (10_000_100, 10_000_400, "time", "10.0001ms 10.0002ms 10.0003ms 10.0004ms"),
        (2e6, 2e6, "time", "1.90ms 1.95ms 2.00ms 2.05ms 2.10ms"),
        (0, 0, "count", "0 1"),
        (0, 0.25, "share", "0 10% 20%"),
    ],
)
def test_ticks_are_round_and_tell_each_other_apart(low, high, unit, ticks):
    assert " ".join(text for _, text in rounded_axis(low, high, unit).ticks) == ticks


def test_a_line_is_drawn_from_the_top_left_in_the_fewest_moves():
    chart = Chart("", Axis(0, 10, ()), Axis(0, 2, ()))
    chart.line("target", *stairs([0, 1, 4, 10], [0, 0, 1]))
    assert chart.paths == [("line target", "M0 1000h400v-500h600")]


def test_the_gap_lies_at_the_edge_of_the_band():
    assert largest_gap(np.array([1.0, 2]), np.array([2.0, 5, 6, 7]), 1) == CurveGap(3, 0.25, 1)


def test_the_gap_drawn_is_the_distance_tested():
    random = np.random.default_rng(1)
    for _ in range(200):
        model, target = (np.sort(random.integers(0, 30, random.integers(5, 40))).astype(float) for _ in range(2))
        exact, tolerant = (largest_gap(model, target, tolerance) for tolerance in (0, 3))
        assert exact.high - exact.low == pytest.approx(ks_2samp(model, target, method="asymp").statistic)
        assert tolerant.high - tolerant.low == pytest.approx(ks_distance(model, target, 3))


def rows_of(values):
    return Rows(np.array([0, len(values)]), {"value": np.array(values), "time": np.arange(len(values))})


def test_a_histogram_has_nothing_between_two_modes():
    side = sample_of(sample_parts(rows_of([1000, 1000, 1000, 9000]), 1, 100)).described
    chart = histogram_chart(Distribution("a", "response", True, None, side), SideLabels("model", "target"))
    # The axis ends at 81%: bars of 75% and 25%.
    assert chart.paths == [("area target", "M37 1000v-926h26v926h874v-309h26v309z")]


def test_a_long_run_is_thinned_and_keeps_its_spikes():
    values = np.ones(100_000)
    values[[777, 55_555]] = 9, 5
    series = time_series_of(Observation(np.zeros(1, RUN_DTYPE), {}), rows_of(values))
    assert len(series.values) <= 260
    assert series.times[series.values > 1].tolist() == [777, 55_555]


def test_figures_do_not_round_to_all_or_nothing():
    assert [format_percent(x) for x in (0, 1e-5, 0.125, 0.99999, 1)] == ["0%", "<0.1%", "12.5%", ">99.9%", "100%"]
    assert float(format_value(0.999996)) < 1
    assert [format_change(4, 5), format_change(4, 4), format_change(0, 2000), format_change(None, 1)] == [
        "▲ +25.0%",
        "±0%",
        "▲ +2us",
        "–",
    ]
    assert [format_exact_ms(x) for x in (301_000_760, 10**9)] == ["301.00076ms", "1000ms"]
