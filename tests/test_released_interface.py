"""Programs written against a release keep working: all that it offered is still there.

The records were written by `support/interface.py` from the released code. Never edit one.
"""

import json
from importlib.metadata import version

import pytest

from support.interface import describe, parameters
from support.problems import ROOT

RECORDS = sorted(ROOT.glob("tests/results/frozen/interface-*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
#: A parameter may come to be accepted in more ways.
WIDER = {"KEYWORD_ONLY": "POSITIONAL_OR_KEYWORD", "POSITIONAL_ONLY": "POSITIONAL_OR_KEYWORD"}
#: Members of quantities and observations that only bayesgum's own layers call on each other. They
#: have no underscore for that reason, but no release has documented them.
INTERNAL = set(
    "ancestry detail factor family for_each_value joint noise op operands over_trials per_element "
    "picked positions rewritten serial twin whitened".split()
)

pytestmark = pytest.mark.xdist_group("interface")


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def released(request):
    record = json.loads(request.param.read_text(encoding="utf-8"))
    if not version("arviz-stats").startswith("0."):
        # The releases pass on ArviZ's table, which beside ArviZ 1 never had this column.
        record["names"]["columns of compare()"].remove("warning")
    for place, names in record["names"].items():
        if place.startswith("members of") and place.split()[-1] not in ("bayesgum", "plots"):
            names[:] = [name for name in names if name not in INTERNAL]
    for function in list(record["signatures"]):
        owner, _, name = function.rpartition(".")
        if name in INTERNAL and owner not in ("bayesgum", "plots"):
            del record["signatures"][function]
    return record


def breaks(old, new):
    """List the ways in which a call that suited the `old` parameters may fail with the `new`."""
    found, current = [], {name: rest for name, *rest in new}
    for position, (name, kind, *default) in enumerate(old):
        if name not in current:
            found.append(f"{name} is gone")
            continue
        new_kind, *new_default = current.pop(name)
        if new_kind not in (kind, WIDER.get(kind)):
            found.append(f"{name} is now {new_kind}")
        elif kind in POSITIONAL and [row[0] for row in new].index(name) != position:
            found.append(f"{name} has moved")
        if default and new_default != default:
            found.append(f"{name} has another default")
    for name, (kind, *default) in current.items():
        if not default and not kind.startswith("VAR_"):
            found.append(f"{name} is new and required")
    return found


def test_there_is_a_record():
    assert RECORDS


def test_every_released_name_column_flag_key_and_code_remains(released, today):
    lost = {
        place: gone
        for place, names in released["names"].items()
        if (gone := [name for name in names if name not in today["names"].get(place, ())])
    }
    assert lost == {}


def test_every_released_call_still_binds_as_it_did(released, today):
    broken = {
        function: found
        for function, old in released["signatures"].items()
        if (found := breaks(old, today["signatures"].get(function, [])))
    }
    assert broken == {}


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, new=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b is now KEYWORD_ONLY"]),
        (lambda a, b=1, *, c=3: 0, ["c has another default"]),
        (lambda a, b, *, c=2: 0, ["b has another default"]),
        (lambda a, b=1, *, c=2, new: 0, ["new is new and required"]),
    ],
)
def test_each_kind_of_break_is_seen_and_additions_are_not(changed, expected):
    assert breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(changed)) == expected
