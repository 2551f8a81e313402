"""The examples in the model's docstrings print what they show."""

import doctest
import inspect

import pytest

from msfactor import MarkovSwitchingFactor as Model


@pytest.mark.parametrize("documented", [Model, Model.robust])
def test_the_example_prints_what_it_shows(documented):
    text = inspect.getdoc(documented)
    example = doctest.DocTestParser().get_doctest(text, {}, documented.__name__, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
