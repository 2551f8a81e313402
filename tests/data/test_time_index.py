import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msfactor as msf
from msfactor.exceptions import DataWarning

Model = msf.MarkovSwitchingFactor
MONTHS = pd.date_range("1990-01-01", periods=300, freq="MS")
FORMS = {
    "date": pd.Index(MONTHS.date),
    "ISO day": MONTHS.strftime("%Y-%m-%d"),
    "ISO month": MONTHS.strftime("%Y-%m"),
    "month first": MONTHS.strftime("%m/%d/%Y"),
    "day first": MONTHS.strftime("%d.%m.%Y"),
    "objects": MONTHS.astype(object),
    "Arrow timestamp": MONTHS.astype("timestamp[ns][pyarrow]"),
    "Arrow date": pd.Index(MONTHS.date, dtype="date32[pyarrow]"),
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_in_any_form_are_dates(frame, form):
    frame = frame.set_axis(FORMS[form])
    results = Model(frame.iloc[:290], 2).fit()
    assert results.resid.index.equals(frame.index[:290])
    with pytest.raises(ValueError, match="2014-08 where 2014-03 is due"):
        results.append(frame.iloc[295:])
    assert results.append(frame.iloc[290:]).resid.index.equals(frame.index)
    for later in (results.extend(frame.iloc[290:291]), results.append(frame.to_numpy()[290])):
        assert str(later.forecast().index[0]).startswith("2014-04")
    assert len(results.predict("2014-01", "2014-06")) == 6
    nber = msf.datasets.nber_recessions(MONTHS)
    assert msf.dating.concordance(nber.set_axis(frame.index), nber).concordance == 1


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda x: pl.from_pandas(x).lazy()]
)
@pytest.mark.parametrize("dated", [True, False])
def test_any_frame_with_named_columns_goes_by_name(frame, convert, dated):
    frame = frame.set_axis(MONTHS.rename("when") if dated else range(300))
    flat = frame.reset_index(drop=not dated)
    results, expected = Model(convert(flat[:250]), 2).fit(), Model(frame[:250], 2).fit()
    assert results.params.equals(expected.params)
    found = results.extend(convert(flat.iloc[250:, ::-1].reset_index(drop=True))).resid
    assert_allclose(found, expected.extend(frame[250:]).resid)
    assert list(found.index) == list(frame.index[250:])


def test_a_record_array_goes_by_name(frame):
    results = Model(frame.add_prefix("x")[:250].to_records(index=False), 2).fit()
    new = frame.add_prefix("x")[250:]
    assert_allclose(
        results.extend(new.iloc[:, ::-1].to_records(index=False)).resid,
        results.extend(new.to_numpy()).resid,
    )


def test_months_joined_to_quarter_ends_draw_a_warning_whose_remedy_works(frame):
    monthly = frame.set_axis(MONTHS)[:240]
    quarterly = monthly.iloc[2::3, :5].add_prefix("q")
    quarterly.index += pd.offsets.MonthEnd()
    frame = monthly.join(quarterly, how="outer")
    with pytest.warns(DataWarning, match="240 periods take 320 rows") as caught:
        Model(frame, 2)
    remedy = str(caught[0].message).partition("one row each: ")[2][:-1]
    assert Model(eval(remedy), 2).nobs == 240


def test_a_week_may_close_on_another_day_but_not_be_skipped(frame):
    fridays = pd.date_range("2010-01-01", periods=302, freq="W-FRI")
    results = Model(frame.set_axis(fridays[:300]), 2).fit()
    longer = results.append(frame.iloc[0].rename(fridays[300] - pd.Timedelta(days=1)))
    assert longer.forecast().index[0] == fridays[301]
    with pytest.raises(ValueError, match="is due"):
        results.append(frame.iloc[0].rename(fridays[301]))


def test_the_advice_for_unsorted_text_dates_works(frame):
    text = frame.set_axis(FORMS["month first"]).sort_index()
    with pytest.raises(ValueError, match=r"pd.to_datetime .* sort_index"):
        Model(text, 2)
    mended = text.set_axis(pd.to_datetime(text.index, format="%m/%d/%Y")).sort_index()
    assert_allclose(Model(mended, 2).endog, frame)


def test_an_ambiguous_new_date_is_read_as_the_sample_is(frame):
    frame = frame.set_axis(FORMS["day first"])
    later = Model(frame[:290], 2).fit().extend(frame[290:291])
    assert_frame_equal(
        later.extend(frame[291:]).forecast(), later.extend(np.array(frame[291:])).forecast()
    )
