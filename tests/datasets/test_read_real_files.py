"""The publishers' own files, as downloaded and as a spreadsheet saves them again."""

import csv
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from msfactor.datasets import nber_recessions, read_bea, read_fredmd, read_french, read_panel

# The number of tables, and the first table's shape and last date.
FRENCH = {
    "49_Industry_Portfolios_202112.CSV": (8, (1146, 49), "2021-12"),
    "49_Industry_Portfolios_CSV.zip": (8, (1196, 49), "2026-02"),
    "F-F_Research_Data_Factors_202112.CSV": (2, (1146, 4), "2021-12"),
    "F-F_Research_Data_5_Factors_2x3_202412.csv": (2, (738, 6), "2024-12"),
    "F-F_Momentum_Factor_202112.CSV": (2, (1140, 1), "2021-12"),
    "10_Industry_Portfolios_Daily_202108.csv": (1, (25063, 10), "2021-08-31"),
}
FRED = {
    "fredmd_2024-04.csv": ("1959-01", "2024-03", "M", "INDPRO"),
    "fredmd_2015-01.csv": ("1959-01", "2014-12", "M", "INDPRO"),
    "fredqd_2024-05.csv": ("1959Q1", "2024Q1", "Q", "GDPC1"),
}
BEA_CSV = "BEA_2.4.4U_short_2020-01_2023-09.csv"


def text_of(path):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            return archive.read(archive.namelist()[0]).decode().replace("\r", "")
    return path.read_text()


def resaved(text, delimiter=",", decimal="."):
    """Pad all rows to one width and add blank ones, as a spreadsheet does."""
    rows = [*csv.reader(io.StringIO(text)), [], []]
    width, out = max(map(len, rows)) + 1, io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(
        [cell.replace(".", decimal) if cell[-1:].isdigit() else cell for cell in row]
        + [""] * (width - len(row))
        for row in rows
    )
    return io.StringIO(out.getvalue())


@pytest.mark.parametrize("name", FRENCH)
def test_french_tables_equal_what_pandas_reads_from_each_cut_out(data_file, name):
    count, shape, last = FRENCH[name]
    text = text_of(data_file(name))
    blocks = re.findall(r"^,.*\n(?: *\d+,.*\n?)+", text, re.MULTILINE)
    assert len(blocks) == count
    for number, block in enumerate(blocks):
        frame = read_french(data_file(name), number)
        expected = pd.read_csv(io.StringIO(block), index_col=0).replace([-99.99, -999], np.nan)
        np.testing.assert_allclose(frame, expected, rtol=1e-14)
        assert list(frame) == list(expected.columns.str.strip())
        if number == 0:
            assert (frame.shape, frame.index.astype(str)[-1]) == (shape, last)
            assert_frame_equal(read_french(io.StringIO(block)), frame)
    assert_frame_equal(read_french(resaved(text), count - 1), frame)


@pytest.mark.parametrize("name", FRED)
def test_fred_files(data_file, name):
    first, last, freq, output = FRED[name]
    path = data_file(name)
    raw = pd.read_csv(path, index_col=0).filter(like="/", axis=0)
    levels, frame = read_fredmd(path, transform=False), read_fredmd(path)
    assert frame.index.equals(pd.period_range(first, last, freq=freq))
    assert list(frame) == list(raw) == list(frame.attrs["transform"])
    np.testing.assert_allclose(levels, raw, rtol=1e-12)
    np.testing.assert_allclose(frame[output], np.log(raw[output]).diff())
    for form, marks in ((r"\2.\1.\3", ";,"), (r"\3-\1-\2", ",.")):
        text = resaved(path.read_text(), *marks).getvalue()
        text = re.sub(r"^(\d+)/(\d+)/(\d+)", form, text, flags=re.MULTILINE)
        assert_frame_equal(read_fredmd(io.StringIO(text)), frame)


def test_the_bea_workbook_gives_the_124_price_series(data_file):
    expected = read_panel(data_file("pce_price_levels_124.csv"))
    lines = [int(name.partition(":")[0]) for name in expected]
    frame = read_bea(data_file("BEA_2.4.4U_monthly_prices_2024-10-31.xlsx"), lines=lines)
    assert frame.shape == (789, 124)
    assert_frame_equal(frame, expected, check_exact=True)


def test_the_bea_csv(data_file):
    path = data_file(BEA_CSV)
    frame, text = read_bea(path), path.read_text()
    assert frame.index.equals(pd.period_range("2020-01", "2023-09", freq="M"))
    raw = pd.read_csv(path, skiprows=5, header=None, na_values="---", dtype={0: str})
    numbered = raw[raw[0].astype(str).str.isdigit()]
    assert (len(numbered), frame.columns[5]) == (402, "6: New autos")
    np.testing.assert_allclose(frame.T, numbered.iloc[:, 2:], rtol=1e-14)
    assert_frame_equal(read_bea(resaved(text, ";", ",")), frame)
    assert_frame_equal(read_bea(resaved(text[text.index("Line,") : text.index("Legend")])), frame)


@pytest.mark.parametrize(
    ("name", "reader"),
    [(name, "read_french") for name in FRENCH]
    + [(name, "read_fredmd") for name in FRED]
    + [(BEA_CSV, "read_bea")],
)
def test_read_panel_names_the_right_reader(data_file, name, reader):
    with pytest.raises(ValueError, match=f"use {reader}"):
        read_panel(data_file(name))


def test_recessions_equal_usrec(data_file):
    usrec = read_panel(data_file("USREC_1854_2025-12.csv"))["USREC"]
    assert usrec.index.equals(pd.period_range("1854-12", "2025-12", freq="M"))
    np.testing.assert_array_equal(nber_recessions(usrec.index), usrec)


def test_a_single_fred_series(data_file):
    path = data_file("RECPROUSM156N_2024-08.csv")
    frame = read_panel(path)
    assert frame.index.equals(pd.period_range("1967-06", "2024-08", freq="M"))
    np.testing.assert_allclose(frame, pd.read_csv(path, index_col=0), rtol=1e-14)
