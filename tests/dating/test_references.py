import pandas as pd
import pytest

from msfactor.dating import concordance, delays

MONTHS = pd.period_range("2020-01", "2020-06", freq="M")
PROBABILITY = pd.Series([0.1, 0.2, 0.4, 0.9, 0.6, 0.1], MONTHS)
TABLE = pd.DataFrame(
    {"economy": ["a", "b"], "Trough": ["2020-04", "2020-06"], "Peak": ["2020-02", "2020-01"]}
)


@pytest.mark.parametrize(
    "dates", [[("2020-02", "2020-04")], TABLE[:1], TABLE[["Trough", "Peak"]][:1]]
)
def test_peaks_and_troughs_score_like_their_indicator(dates):
    indicator = [0, 0, 1, 1, 0, 0]
    assert concordance(PROBABILITY, dates) == concordance(PROBABILITY, indicator)
    assert delays(PROBABILITY, dates).equals(delays(PROBABILITY, indicator))


def test_dates_that_cannot_be_matched_are_refused():
    with pytest.raises(ValueError, match="rows differ in 'economy'"):
        concordance(PROBABILITY, TABLE)
    with pytest.raises(ValueError, match="needs the columns 'peak' and 'trough'"):
        concordance(PROBABILITY, TABLE.set_axis(["a", "b", "c"], axis=1))
    with pytest.raises(ValueError, match="a probability that has dates"):
        concordance(PROBABILITY.to_numpy(), [("2020-02", "2020-04")])
