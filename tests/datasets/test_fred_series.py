import pandas as pd
import pytest

from msfactor.datasets import fred_groups, read_fredmd, real_activity


def test_the_groups_have_the_published_sizes(data_file):
    # The published groups hold 135 series; this copy lacks one stock index and the VXO.
    groups = fred_groups(read_fredmd(data_file("fredmd_2015-01.csv")))
    assert groups.value_counts().to_dict() == {
        "output and income": 17,
        "labor market": 32,
        "housing": 10,
        "consumption, orders and inventories": 14,
        "money and credit": 14,
        "interest and exchange rates": 22,
        "prices": 21,
        "stock market": 3,
    }


def test_a_recent_vintage_has_a_group_for_each_series(data_file):
    panel = read_fredmd(data_file("fredmd_2024-04.csv"))
    groups = fred_groups(panel)
    assert groups.index.equals(panel.columns)
    assert groups[["BOGMBASE", "WPSID61", "VIXCLSx"]].tolist() == [
        "money and credit",
        "prices",
        "stock market",
    ]


def test_names_as_other_programs_spell_them():
    assert set(fred_groups(["S.P.500", "S&P: indust", "VXOCLS"])) == {"stock market"}


def test_an_unknown_name_is_refused():
    with pytest.raises(ValueError, match=r"no series named 'INDPROD'\. Did you mean 'INDPRO'"):
        fred_groups(["RPI", "INDPROD"])
    with pytest.raises(TypeError, match="list of series' names"):
        fred_groups("RPI")


def test_real_activity_has_surveys_of_employment_and_capacity_but_no_wages():
    kept = ["NAPMEI", "NAPMPI", "TCU", "HWIURATIOx"]
    assert (
        list(real_activity(pd.DataFrame(columns=[*kept, "HWIx", "CES0600000008", "GS1"]))) == kept
    )
