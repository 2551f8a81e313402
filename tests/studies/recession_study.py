"""business_cycle on true vintages, on Canadian and quarterly data, and on simulated crashes.

MSFACTOR_DATA=data python tests/studies/recession_study.py [STUDY ...]
"""

import tarfile
import tempfile
import time

import common
import numpy as np
import pandas as pd

from msfactor import datasets, dating
from msfactor.simulation import simulate_panel

ANNOUNCED = {
    "2001-04": "2001-11-26",
    "2001-12": "2003-07-17",
    "2008-01": "2008-12-01",
    "2009-07": "2010-09-20",
    "2020-03": "2020-06-08",
    "2020-05": "2021-07-19",
}  # by the NBER, for each phase's first month
C_D_HOWE = [
    ("1981-06", "1982-10"),
    ("1990-03", "1992-05"),
    ("2008-10", "2009-05"),
    ("2020-02", "2020-04"),
]


def unpack(archive, folder):
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    return datasets.read_vintages(folder)


def chauvet_piger(path):
    releases = pd.read_csv(path).drop_duplicates("last_month")
    return releases["prob"].set_axis(pd.PeriodIndex(releases["last_month"], freq="M"))


def vintages(options):
    with tempfile.TemporaryDirectory() as folder:
        found, start = (
            unpack(common.DATA / "fredmd_vintages_real_activity.tar.xz", folder),
            time.perf_counter(),
        )
        replayed = dating.replay(found, n_jobs=options.jobs)
    print(f"{len(found)} vintages in {time.perf_counter() - start:.0f} s.")
    theirs, newest, second = (
        chauvet_piger(common.DATA / "chauvet_piger_first_releases.csv"),
        *map(replayed.first_release, (0, 1)),
    )
    nber, shared = (
        datasets.nber_recessions(second.index.union(newest.index)),
        theirs.index.intersection(second.index),
    )
    for name, said in {"newest": newest, "second to last": second}.items():
        wrong = said[(said >= 0.5) != nber[said.index]]
        print(
            f"False calls, {name}:",
            *wrong.index[wrong >= 0.5],
            "\nMissed:",
            *wrong.index[wrong < 0.5],
        )
    calls, starts = replayed.calls(), pd.PeriodIndex(list(ANNOUNCED), freq="M")
    calls["NBER announced"] = "never"
    for number, (first, announced) in enumerate(zip(starts, ANNOUNCED.values(), strict=True)):
        same = calls[calls["phase"] == ("recession", "expansion")[number % 2]]
        calls.loc[
            same["date"].map(lambda date, first=first: abs((date - first).n)).idxmin(),
            "NBER announced",
        ] = announced
    print(calls.to_string(index=False))
    rows = {
        "Chauvet and Piger": theirs[shared],
        "ours, second to last": second[shared],
        "ours, newest": newest[shared],
        "all vintages, second to last": second,
        "all vintages, newest": newest,
    }
    return pd.DataFrame(
        {name: {"months": len(p), **vars(dating.concordance(p, nber))} for name, p in rows.items()}
    ).T


def canadian_activity(path):
    return datasets.read_panel(path).iloc[:, :32]


def other_economies(options):
    canada = canadian_activity(common.DATA / "LCDMA_balanced_can_md_2023-08.csv")
    cut = dating.replay(
        {month: canada[:month] for month in canada["2022":].index}, n_jobs=options.jobs
    )
    print(
        "Canada, refitted each month from 2022: the highest probability "
        f"is {cut.first_release().max():.2f}."
    )
    rows = {"Canada": (canada, datasets.recession_indicator(canada.index, C_D_HOWE))}
    for name in ("fredmd_2024-04.csv", "fredqd_2024-05.csv"):
        panel = datasets.real_activity(datasets.read_fredmd(common.DATA / name))
        rows[name] = panel, datasets.nber_recessions(panel.index)
    return pd.DataFrame(
        {
            name: vars(
                dating.concordance(
                    dating.business_cycle(x).smoothed_marginal_probabilities[1], truth
                )
            )
            for name, (x, truth) in rows.items()
        }
    ).T


def draw_cycle(crash, seed):
    """Two months of crash and two of rebound, of so many deviations; six series run against it."""
    rng = np.random.default_rng(seed)
    states = simulate_panel(480, 1, transition=[[0.97, 0.03], [0.15, 0.85]], rng=rng).states
    states[400:404] = 1, 1, 0, 0
    factor = rng.normal(size=480) - 2.5 * states
    factor[400:404] += crash * np.array([-1, -1, 1, 1])
    x = np.outer(
        factor, rng.uniform(0.4, 1.2, 30) * np.where(np.arange(30) < 6, -1, 1)
    ) + rng.standard_t(5, (480, 30))
    return pd.DataFrame(x, pd.period_range("1980-01", periods=480, freq="M")), states


def dated_once(crash, seed):
    x, states = draw_cycle(crash, seed)
    return vars(
        dating.concordance(dating.business_cycle(x).smoothed_marginal_probabilities[1], states)
    )


def crashes(options):
    return pd.DataFrame({size: common.replicate(dated_once, options, size) for size in (0, 20)}).T


if __name__ == "__main__":
    common.main(__doc__, vintages, other_economies, crashes)
