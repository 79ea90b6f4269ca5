import numpy as np
import pytest

from asbc_stream.evaluation import measures
from asbc_stream.evaluation.curves import Curve


def test_errors_of_counts_do_not_wrap():
    x = np.full(10, 30000, np.int16)
    assert measures.max_error(x, -x) == 60000
    assert measures.decibels(measures.relative_rmse(x, x + 300)) == pytest.approx(-40)


def test_a_last_short_cycle_counts_in_full():
    decoded = np.array([1, 1, 1, 1, 0, 0, 0, 0, 3.0])
    assert measures.worst_cycle_rmse(np.zeros(9), decoded, 4) == 3


def test_a_phase_error_of_ten_milliradians_is_one_percent_tve():
    x = np.array([230j, 0])
    assert measures.max_tve(x, x * np.exp(0.01j)) == pytest.approx(0.01, rel=1e-4)


def test_the_interval_is_students():
    assert measures.confidence_95(np.arange(5.0)) == pytest.approx(2.776 * 0.5**0.5, rel=1e-3)


def test_a_curve_keeps_the_best_points_and_claims_nothing_beyond_them():
    curve = Curve.best_of([(10, 0.01), (1000, 1), (50, 2), (10, 0.5), (2, 0)])
    assert curve.ratios.tolist() == [10, 1000]
    assert curve.error_at([5, 100, 2000]) == pytest.approx([0.01, 0.1, np.nan], nan_ok=True)
    assert curve.ratio_at(0.1) == pytest.approx(100)
    assert np.isnan(curve.ratio_at(0.001))
