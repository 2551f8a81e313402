import re

import numpy as np
import pytest
import recession_study as study

from msfactor import dating
from msfactor.cli import main


def run(levels, tmp_path, capsys, *flags):
    rng = np.random.default_rng(0)
    x = study.dated_panel(levels + 0.5 * rng.normal(size=len(levels)), rng).add_prefix("y")
    x.to_csv(path := tmp_path / "activity.csv")
    return x, main(["recessions", str(path), *flags]), capsys.readouterr()


CYCLES = np.where(np.arange(240) % 60 < 48, 1.0, -2.0)


def test_the_command_dates_recessions_and_says_why(tmp_path, capsys):
    x, status, printed = run(CYCLES, tmp_path, capsys)
    assert (status, printed.err) == (0, "")
    assert printed.out.startswith("1999-12: recession, since 1999-01.")
    assert "1984-01 to 1984-12   12 periods" in printed.out
    shown = re.findall(r"(y\d+) .* multiplied the odds by (\S+)", printed.out)
    expected = np.exp(dating.business_cycle(x).explain_latest()["log_odds"].head(5))
    assert {name: float(each) for name, each in shown} == pytest.approx(dict(expected), rel=0.01)


def test_the_priors_have_flags(tmp_path, capsys):
    x, _, printed = run(CYCLES, tmp_path, capsys, "--durations", "30", "3", "--depth", "6")
    ahead = dating.business_cycle(x, durations=(30, 3), depth=6).forecast_regimes(6)[1]
    assert f"2000-06  {ahead.iloc[-1]:6.1%}" in printed.out
    _, status, printed = run(CYCLES, tmp_path, capsys, "--depth", "0")
    assert status == 1
    assert "depth must be a positive number" in printed.err


def test_the_command_says_when_there_is_no_recession_or_no_cycle(tmp_path, capsys):
    printed = run(np.ones(240), tmp_path, capsys)[2]
    assert "Recessions:\n  none" in printed.out
    assert "shows no recession" in printed.err
    printed = run(np.where(abs(np.arange(360) - 180) < 50, -2.0, 1.0), tmp_path, capsys)[2]
    assert re.search("8 years on end.*--procyclical=NAME", printed.err)


def test_a_doubtful_month_neither_starts_nor_splits_a_recession(data_file, capsys):
    assert main(["recessions", str(data_file("fredmd_2024-04.csv"))]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("2024-03: expansion, since 2020-05.")
    assert "1981-09 to 1982-11" in printed
