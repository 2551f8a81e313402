import pandas as pd
import pytest

from msfactor.datasets import nber_recessions, recession_indicator


def marked(index):
    indicator = nber_recessions(index)
    assert indicator.index.equals(index)
    assert indicator.dtype == "int64"
    return index[indicator == 1]


def test_a_recession_runs_from_the_month_after_the_peak_through_the_trough():
    months = pd.period_range("2005-01", "2012-12", freq="M")
    assert marked(months).equals(pd.period_range("2008-01", "2009-06", freq="M"))


@pytest.mark.parametrize("tz", [None, "Asia/Tokyo"])
def test_days_take_the_value_of_their_month(tz):
    days = pd.date_range("2020-01-01", "2020-12-31", tz=tz)
    assert marked(days).equals(pd.date_range("2020-03-01", "2020-04-30", tz=tz))


def test_a_quarter_or_year_is_marked_if_any_month_is():
    quarters = pd.period_range("2019Q1", "2021Q4", freq="Q")
    for index in (quarters, quarters.to_timestamp(), quarters.to_timestamp(how="end")):
        assert marked(index).equals(index[4:6])
    assert marked(pd.period_range("2005", "2021", freq="Y")).year.tolist() == [2008, 2009, 2020]


def test_any_order_repeats_and_no_dates_at_all():
    index = pd.PeriodIndex(["2020-04", "2030-01", "2020-04", "1854-12", "1855-01"], freq="M")
    assert nber_recessions(index).tolist() == [1, 0, 1, 1, 0]
    assert nber_recessions(pd.DatetimeIndex([])).empty


def test_dates_that_cannot_be_marked():
    with pytest.raises(ValueError, match="starts in 1854-12, after 1854-11"):
        nber_recessions(pd.period_range("1854-11", periods=3, freq="M"))
    with pytest.raises(ValueError, match="no date at position 1"):
        nber_recessions(pd.DatetimeIndex(["2020-01-01", None]))
    with pytest.raises(TypeError, match="not RangeIndex"):
        nber_recessions(pd.RangeIndex(3))


def test_any_chronology_becomes_an_indicator():
    months = pd.period_range("2008-08", "2009-07", freq="M")
    found = recession_indicator(months, [("2008-10", "2009-01"), ("2009Q2", None)])
    assert found.tolist() == [0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, 1]
    for pairs, message in [
        ([("2009", "2008")], "must come after"),
        (["2009-01"], "Give pairs"),
        ([("soon", None)], "not a date"),
    ]:
        with pytest.raises(ValueError, match=message):
            recession_indicator(months, pairs)


def test_quarterly_dates_on_drifting_days_are_quarters():
    quarters = pd.period_range("2019Q1", "2020Q4", freq="Q")
    stamps = quarters.to_timestamp() + pd.to_timedelta([9, 25, 12, 22, 10, 24, 15, 25], "D")
    assert marked(stamps).equals(stamps[4:6])
