"""Programs and pickles from the first release keep working."""

import importlib
import json
import pickle
from functools import reduce
from pathlib import Path

import make_release
import pytest
from numpy.testing import assert_allclose

FOLDER = Path(make_release.__file__).parent
RELEASE = json.loads((FOLDER / "release.json").read_text())


@pytest.mark.filterwarnings("ignore::msfactor.exceptions.MSFactorWarning")
@pytest.mark.parametrize("name", RELEASE["fits"])
def test_seeded_fits_give_the_released_numbers(name):
    found = make_release.numbers(name)
    for key, values in RELEASE["fits"][name].items():
        assert_allclose(found[key], values, rtol=1e-6, atol=1e-8, err_msg=key)


def test_pickled_objects_open_and_work():
    found = pickle.loads((FOLDER / "release_objects.pickle").read_bytes())
    for name, values in make_release.readings(found).items():
        assert_allclose(values, RELEASE["readings"][name], rtol=1e-6, err_msg=name)
    assert found["summary"].as_text() == RELEASE["summary"]
    assert "toprule" in found["summary"].as_latex()
    assert all(map(repr, found.values()))


def test_public_names_keep_their_arguments_and_their_old_homes():
    for path, released in RELEASE["interface"].items():
        module, name = path.split(":")
        value = reduce(getattr, name.split("."), importlib.import_module(module))
        if released.get("home"):
            assert getattr(importlib.import_module(released["home"]), name) is value, path
        if "signature" in released:
            old, new = released["signature"], make_release.signature(value)
            positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
            assert new[: len(positional)] == positional, path
            assert [each for each in old if each not in new] == [], path


def test_the_command_keeps_its_flags():
    found = make_release.flags()
    for command, flags in RELEASE["flags"].items():
        assert flags.items() <= found[command].items()
