"""US recessions as dated by the National Bureau of Economic Research."""

import pandas as pd

from msfactor._frames import date_text
from msfactor.datasets.chronology import month_spans, recession_indicator

# The chronology opens with a trough whose peak is not dated.
_FIRST_TROUGH = "1854-12"
_PEAKS_AND_TROUGHS = (
    ("1857-06", "1858-12"),
    ("1860-10", "1861-06"),
    ("1865-04", "1867-12"),
    ("1869-06", "1870-12"),
    ("1873-10", "1879-03"),
    ("1882-03", "1885-05"),
    ("1887-03", "1888-04"),
    ("1890-07", "1891-05"),
    ("1893-01", "1894-06"),
    ("1895-12", "1897-06"),
    ("1899-06", "1900-12"),
    ("1902-09", "1904-08"),
    ("1907-05", "1908-06"),
    ("1910-01", "1912-01"),
    ("1913-01", "1914-12"),
    ("1918-08", "1919-03"),
    ("1920-01", "1921-07"),
    ("1923-05", "1924-07"),
    ("1926-10", "1927-11"),
    ("1929-08", "1933-03"),
    ("1937-05", "1938-06"),
    ("1945-02", "1945-10"),
    ("1948-11", "1949-10"),
    ("1953-07", "1954-05"),
    ("1957-08", "1958-04"),
    ("1960-04", "1961-02"),
    ("1969-12", "1970-11"),
    ("1973-11", "1975-03"),
    ("1980-01", "1980-07"),
    ("1981-07", "1982-11"),
    ("1990-07", "1991-03"),
    ("2001-03", "2001-11"),
    ("2007-12", "2009-06"),
    ("2020-02", "2020-04"),
)


def nber_recessions(index: pd.PeriodIndex | pd.DatetimeIndex) -> pd.Series:
    """Mark the periods that fall in a US recession.

    A recession runs from the month after the NBER's peak through the month of its trough,
    as in FRED's series USREC.

    Parameters
    ----------
    index : PeriodIndex or DatetimeIndex
        A day takes the value of its month. A quarter or year is marked if any of its months
        is; dates a quarter or a year apart stand for their quarters or years.

    Returns
    -------
    Series
        Integers on ``index``: 1 in a recession, otherwise 0. Everything after the last trough,
        April 2020, is 0; the table agrees with USREC through December 2025.

    Raises
    ------
    ValueError
        If a date is missing or precedes December 1854, where the chronology starts.

    Examples
    --------
    >>> import pandas as pd
    >>> from msfactor.datasets import nber_recessions
    >>> nber_recessions(pd.period_range("2020-01", "2020-06", freq="M")).tolist()
    [0, 0, 1, 1, 0, 0]
    """
    first, last = month_spans(index)
    opening = pd.Period(_FIRST_TROUGH, "M").ordinal
    if (last < opening).any():
        raise ValueError(
            f"The NBER's chronology starts in {_FIRST_TROUGH}, after {date_text(index.min())}; "
            "drop the earlier dates."
        )
    return recession_indicator(index, _PEAKS_AND_TROUGHS).mask(first <= opening, 1)
