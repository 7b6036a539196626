"""Everything public has a NumPy-style docstring. pytest runs the examples in them as doctests."""

import inspect
import re
import warnings

import bayesgum as bg
from support.interface import returned_objects

#: Members that only bayesgum's own layers call on each other. They have no underscore for that
#: reason. The manual does not offer them, so a docstring of one line is enough.
INTERNAL = {
    "ComplexQuantity": "parts",
    "Input": "copy distribution is_hierarchical over_trials per_element with_parameters",
    "Model": "correlated duplicates measurands named named_constants reported roots",
    "Node": "has_jumps is_constant is_custom",
    "Observation": (
        "distance_outside for_each_value log_likelihood map_parts parts squared_residuals to_pymc "
        "whiten dropped is_censored is_exact ends is_one_sided to_normal"
    ),
}


def split_sections(docstring):
    """Return the text under each underlined heading."""
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring + "\n")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def find_faults(item, is_called=True):
    """List what the docstring of a function, class or property lacks."""
    docstring = inspect.getdoc(item) or ""
    sections, faults = split_sections(docstring), []
    function = item.fget if isinstance(item, property) else item
    if is_called:
        signature = inspect.signature(function)
        entries = re.findall(r"(?m)^(\S[^:\n]*)", sections.get("Parameters", ""))
        described = set(re.findall(r"\w+", " ".join(entries)))
        taken = set(signature.parameters) - {"self", "cls"}
        faults += [f"no entry for {name}" for name in sorted(taken - described)]
        faults += [f"an entry for {name}, which it does not take" for name in described - taken]
        returns = not inspect.isclass(item) and signature.return_annotation not in (None, "None")
        if returns and not sections.get("Returns", "").strip():
            faults.append("no Returns")
    if ">>> " not in sections.get("Examples", ""):
        faults.append("no Examples")
    return faults


def assert_none(faults):
    lines = [f"{name}: {', '.join(found)}" for name, found in sorted(faults.items()) if found]
    assert not lines, "\n".join(lines)


def is_ours(item):
    return (getattr(item, "__module__", None) or "").startswith("bayesgum")


def list_members(kind):
    """Yield the public methods and properties that we give a class, as (owner, name, member).

    An override without a docstring of its own stands for the member that it overrides.
    """
    for name in dir(kind):
        owners = [base for base in kind.__mro__ if name in vars(base) and is_ours(base)]
        if name.startswith("_") or not owners:
            continue
        owner = next((base for base in owners if getattr(base, name).__doc__), owners[0])
        member = getattr(owner, name)
        function = member.fget if isinstance(member, property) else member
        if inspect.isroutine(function) and is_ours(function):
            yield owner.__name__, name, member


def list_returned_classes():
    """Return the classes of the objects that the public functions return."""
    with warnings.catch_warnings(action="ignore"):
        objects = list(returned_objects().values())
    scale = bg.gum(bg.calibration([1, 2, 3], [1.0, 2.1, 2.9]))["sigma"]
    figure = bg.plots.graph(bg.Model({"y": bg.normal("x", 0, 1)}))
    return {type(item) for item in [*objects, scale, figure] if is_ours(type(item))}


def test_every_exported_function_and_class_is_documented():
    exported = {name: getattr(bg, name) for name in bg.__all__}
    exported |= {f"plots.{name}": getattr(bg.plots, name) for name in bg.plots.__all__}
    faults = {}
    for name, item in exported.items():
        if callable(item):
            # Users never construct these themselves, so their arguments need no description.
            is_made_for_them = inspect.isclass(item) and issubclass(item, Exception | bg.Quantity)
            faults[name] = find_faults(item, is_called=not is_made_for_them)
    assert len(faults) > 60
    assert_none(faults)


def test_every_returned_object_and_its_methods_are_documented():
    returned_classes = list_returned_classes()
    faults = {kind.__name__: find_faults(kind, is_called=False) for kind in returned_classes}
    for kind in returned_classes:
        for owner, name, member in list_members(kind):
            if name in INTERNAL.get(owner, "").split():
                faults[f"{owner}.{name}"] = [] if member.__doc__ else ["no docstring"]
            else:
                faults[f"{owner}.{name}"] = find_faults(member)
    assert {"Result.summary", "Estimate.value", "Region.contains", "Quantity.to"} <= set(faults)
    assert_none(faults)


def test_each_kind_of_omission_is_seen():
    def function(a, b, c) -> float:
        """Add them.

        Parameters
        ----------
        a, b : float
            Two terms, to which c is added.
        d : float
        """

    expected = ["no entry for c", "an entry for d, which it does not take"]
    assert find_faults(function) == [*expected, "no Returns", "no Examples"]
