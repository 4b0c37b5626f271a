"""help() on anything public stands alone: it explains each argument, the result and the errors."""

import inspect
import re

import pytest

import coopmec_fast as cm

_SOLUTION = cm.solve(cm.paper_scenario(cells=1, users_per_cell=1), "subgradient", max_steps=1)
PUBLIC = [value for name in cm.__all__ if callable(value := getattr(cm, name))]
PUBLIC += map(type, (_SOLUTION.flows, _SOLUTION.history, _SOLUTION.certificate))
CLASSES = list(filter(inspect.isclass, PUBLIC))
CONSTRUCTED = [cm.Cells, cm.Users, cm.Links, cm.Channels, cm.Problem]
MEMBERS = {
    f"{owner.__name__}.{name}": member
    for owner in CLASSES
    for name, member in inspect.getmembers(owner)
    if not name.startswith("_") and not hasattr(Warning, name)
}
CALLABLES = {item.__name__: item for item in PUBLIC if item in CONSTRUCTED or item not in CLASSES}
CALLABLES |= {name: member for name, member in MEMBERS.items() if inspect.isfunction(member)}


def entries(item, section):
    """The names before the colons in a section such as "Args"."""
    text = inspect.getdoc(item).partition(f"\n{section}:\n")[2].partition("\n\n")[0]
    return {
        name for names in re.findall(r"^ {4}(\w[\w, ]*):", text, re.M) for name in names.split(", ")
    }


def faults(item):
    signature, text = inspect.signature(item), inspect.getdoc(item) or ""
    if not text:
        return ["no docstring"]
    found = sorted((signature.parameters.keys() - {"self"}) ^ entries(item, "Args"))
    if signature.return_annotation not in (None, "None") and "\nReturns:\n" not in text:
        found.append("Returns")
    if signature.parameters.keys() - {"self"} and not entries(item, "Raises"):
        found.append("Raises")
    return found


@pytest.mark.parametrize("name", CALLABLES)
def test_a_call_is_explained_in_full(name):
    assert faults(CALLABLES[name]) == []


def test_what_a_docstring_lacks_would_be_found():
    def scale(bits, factor) -> float:
        """Scale.

        Args:
            bits, gone: Times the factor.
        """

    assert faults(scale) == ["factor", "gone", "Returns", "Raises"]
    assert faults(lambda: 0) == ["no docstring"]


@pytest.mark.parametrize("owner", [c for c in CLASSES if c not in CONSTRUCTED])
def test_a_result_explains_each_field(owner):
    assert entries(owner, "Attributes") == inspect.get_annotations(owner).keys()


def test_every_member_has_a_docstring_and_help_shows_no_private_name():
    for name, item in ({item.__name__: item for item in PUBLIC} | MEMBERS).items():
        text = item.__doc__
        assert text and text != type(item).__doc__, name
        if name in CALLABLES or item in (cm.Solution, cm.Batch):
            text += str(inspect.signature(item))
        assert not re.search(r"(?<!\w)_[A-Za-z]", text), name
