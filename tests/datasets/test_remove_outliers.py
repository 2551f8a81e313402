import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from msfactor.datasets import read_fredmd, remove_outliers


@pytest.mark.parametrize("threshold", [1.5, 10.0])
def test_the_rule_has_matlabs_quartiles_and_leaves_its_input_alone(threshold):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_cauchy((200, 9)), columns=list("abcdefghi"))
    frame = frame.mask(rng.random(frame.shape) < 0.2).assign(i=np.nan)
    before = frame.copy()
    spread = frame.iloc[:, :-1].apply(
        lambda x: np.ptp(np.nanquantile(x, [0.25, 0.75], method="hazen"))
    )
    expected = frame.mask(
        (frame - frame.median()).abs() > threshold * spread.reindex(frame.columns)
    )
    assert expected.count().sum() < frame.count().sum()
    assert_frame_equal(remove_outliers(frame, threshold), expected)
    assert_frame_equal(remove_outliers(frame.astype("Float64"), threshold), expected)
    assert_series_equal(remove_outliers(frame["a"], threshold), expected["a"])
    values = remove_outliers(frame.to_numpy(), threshold)
    assert isinstance(values, np.ndarray)
    np.testing.assert_array_equal(values, expected)
    assert_frame_equal(frame, before)


@pytest.mark.parametrize(("last", "kept"), [(33.5, True), (34, False), (np.inf, False)])
def test_exactly_ten_ranges_is_no_outlier(last, kept):
    cleaned = remove_outliers(pd.DataFrame({"a": [1, 2, 3, 4, 5, last]}))
    assert cleaned["a"].notna().tolist() == [True] * 5 + [kept]


def test_a_series_that_seldom_moves_keeps_its_moves():
    moves = np.array([0, 0, 0, 0.25, 0, 0, -0.5, 0, 0])
    np.testing.assert_array_equal(remove_outliers(moves), moves)


@pytest.mark.parametrize(
    ("frame", "threshold", "message"),
    [
        (np.ones(3), 0, "threshold must be"),
        (np.ones(3), np.nan, "threshold must be"),
        (np.ones((2, 2, 2)), 10, "periods x series"),
        (pd.DataFrame({"a": ["x"]}), 10, "only numbers"),
    ],
)
def test_refusals(frame, threshold, message):
    with pytest.raises(ValueError, match=message):
        remove_outliers(frame, threshold)


def test_fred_md_loses_as_many_cells_as_under_mccracken_and_ngs_code(data_file):
    panel = read_fredmd(data_file("fredmd_2024-04.csv")).loc["1959-04":]
    assert panel.count().sum() - remove_outliers(panel).count().sum() == 157
