"""What the series of FRED-MD and FRED-QD measure, told by their names."""

from collections.abc import Hashable, Iterable

import pandas as pd

from msfactor._checks import suggestion
from msfactor.exceptions import name_some

# A series that the publisher has renamed or replaced is listed under each of its names.
_GROUPS = {
    "output and income": """
        RPI W875RX1 INDPRO IPFPNSS IPFINAL IPCONGD IPDCONGD IPNCONGD IPBUSEQ IPMAT IPDMAT IPNMAT
        IPMANSICS IPB51222S IPFUELS NAPMPI CUMFNS
    """,
    "labor market": """
        HWI HWIURATIO CLF16OV CE16OV UNRATE UEMPMEAN UEMPLT5 UEMP5TO14 UEMP15OV UEMP15T26 UEMP27OV
        CLAIMSx PAYEMS USGOOD CES1021000001 USCONS MANEMP DMANEMP NDMANEMP SRVPRD USTPU USWTRADE
        USTRADE USFIRE USGOVT CES0600000007 AWOTMAN AWHMAN NAPMEI CES0600000008 CES2000000008
        CES3000000008
    """,
    "housing": """
        HOUST HOUSTNE HOUSTMW HOUSTS HOUSTW PERMIT PERMITNE PERMITMW PERMITS PERMITW
    """,
    "consumption, orders and inventories": """
        DPCERA3M086SBEA CMRMTSPLx RETAILx NAPM NAPMNOI NAPMSDI NAPMII ACOGNO AMDMNOx ANDENOx AMDMUOx
        BUSINVx ISRATIOx UMCSENTx
    """,
    "money and credit": """
        M1SL M2SL M2REAL AMBSL BOGMBASE TOTRESNS NONBORRES BUSLOANS REALLN NONREVSL CONSPI MZMSL
        DTCOLNVHFNM DTCTHFNM INVEST
    """,
    "interest and exchange rates": """
        FEDFUNDS CP3Mx TB3MS TB6MS GS1 GS5 GS10 AAA BAA COMPAPFFx TB3SMFFM TB6SMFFM T1YFFM T5YFFM
        T10YFFM AAAFFM BAAFFM TWEXMMTH TWEXAFEGSMTHx EXSZUSx EXJPUSx EXUSUKx EXCAUSx
    """,
    "prices": """
        PPIFGS PPIFCG PPIITM PPICRM WPSFD49207 WPSFD49502 WPSID61 WPSID62 OILPRICEx PPICMM NAPMPRI
        CPIAUCSL CPIAPPSL CPITRNSL CPIMEDSL CUSR0000SAC CUUR0000SAD CUSR0000SAD CUSR0000SAS CPIULFSL
        CUUR0000SA0L2 CUSR0000SA0L2 CUSR0000SA0L5 PCEPI DDURRG3M086SBEA DNDGRG3M086SBEA
        DSERRG3M086SBEA
    """,
    "stock market": "S&P500 S&P:indust S&Pdivyield S&PPEratio VXOCLSx VIXCLSx",
}
_HOURLY_EARNINGS = {"CES0600000008", "CES2000000008", "CES3000000008"}
_SALES = "DPCERA3M086SBEA CMRMTSPLx RETAILx"
_QUARTERLY_ACTIVITY = """
GDPC1 PCECC96 PCDGx PCESVx PCNDx GPDIC1 FPIx PNFIx PRFIx EXPGSC1 IMPGSC1 DPIC96 OUTNFB OUTBS
OUTMS USPRIV HOABS HOANBS RSAFSx TCU HWIURATIOx USMINE HOAMS
"""
REAL_ACTIVITY = [
    name
    for names in (
        _GROUPS["output and income"],
        _GROUPS["labor market"],
        _SALES,
        _QUARTERLY_ACTIVITY,
    )
    for name in names.split()
    if name not in _HOURLY_EARNINGS
]


def _key(name: Hashable) -> str:
    """The same for "S&P 500" and R's "S.P.500", and with or without the x of a spliced series."""
    return "".join(filter(str.isalnum, str(name))).upper().removesuffix("X")


_GROUP_OF = {_key(name): group for group, names in _GROUPS.items() for name in names.split()}


def fred_groups(frame_or_columns: pd.DataFrame | Iterable[Hashable]) -> pd.Series:
    """Give the group that McCracken and Ng assign to each series of FRED-MD.

    The eight groups are "output and income", "labor market", "housing", "consumption, orders
    and inventories", "money and credit", "interest and exchange rates", "prices" and
    "stock market". Series that only older vintages have are covered too.

    Parameters
    ----------
    frame_or_columns : DataFrame or iterable of str
        A panel from :func:`read_fredmd`, or the names of some of its series.

    Returns
    -------
    Series
        The name of each series' group, indexed by the series in the order given.

    Raises
    ------
    ValueError
        If a name is not one of FRED-MD's. FRED-QD has other series and other groups.

    Examples
    --------
    >>> from msfactor.datasets import fred_groups
    >>> fred_groups(["INDPRO", "S&P 500"]).to_dict()
    {'INDPRO': 'output and income', 'S&P 500': 'stock market'}
    """
    given = getattr(frame_or_columns, "columns", frame_or_columns)
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) > 1:
        raise TypeError(
            "fred_groups needs a DataFrame or a list of series' names, "
            f"not a {type(given).__name__}."
        )
    names = given if isinstance(given, pd.Index) else pd.Index(list(given))
    if unknown := [name for name in names if _key(name) not in _GROUP_OF]:
        known = " ".join(_GROUPS.values()).split()
        raise ValueError(
            f"FRED-MD has no series named {name_some(unknown)}.{suggestion(unknown[0], known)} "
            "For other series, including FRED-QD's, give the groups yourself, as a pandas Series "
            "from each name to its group."
        )
    return pd.Series([_GROUP_OF[_key(name)] for name in names], names, name="group")


def real_activity(panel: pd.DataFrame) -> pd.DataFrame:
    """Keep the series of output, income, sales and the labour market in FRED-MD or FRED-QD.

    For FRED-MD these are the groups "output and income" and "labor market" without hourly
    earnings, which are prices, together with consumption and the two series of sales. For
    FRED-QD they are the same series, and also GDP, its main private components, hours worked
    and total capacity utilisation. Series are chosen by name, so any vintage gives those it has.

    Parameters
    ----------
    panel : DataFrame
        A panel from :func:`read_fredmd`.

    Returns
    -------
    DataFrame
        The chosen columns, in their original order.
    """
    chosen = panel.loc[:, panel.columns.isin(REAL_ACTIVITY)]
    if chosen.shape[1] < 2:
        raise ValueError(
            "The panel lacks FRED-MD's real-activity series, such as INDPRO and PAYEMS."
        )
    return chosen
