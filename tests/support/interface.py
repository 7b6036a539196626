"""Describe what the package offers to programs: names, signatures, columns, flags, keys and codes.

Run as a script against a release, this writes that release's record, which
`tests/test_released_interface.py` compares with the package of today. It uses only the public
interface, and nothing else in `support`, so that it runs against any version.
"""

import ast
import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import bayesgum as bg
from bayesgum.cli import main

ROOT = Path(bg.__file__).parents[1]
COMMANDS = ("run", "check", "show", "report", "example", "diagnose")
#: Special methods that serve pickling and class creation, which no program calls.
PLUMBING = {
    *dir(object),
    *"__class_getitem__ __getnewargs__ __post_init__ __replace__ __setstate__".split(),
}


def example(name):
    return bg.load_model(ROOT / "examples" / f"{name}.toml")


def returned_objects():
    """Return one object of each kind that the API gives, labelled by how a program gets it."""
    x, z = bg.normal("x", 1, 0.1), bg.normal("re", 1, 0.1) + 1j * bg.normal("im", 1, 0.1)
    forward, inverse = bg.Model({"y": 2 * x, "z": z}, limits={"y": (0, 3)}), example("decay")
    results = {
        "gum()": bg.gum(forward),
        "monte_carlo()": bg.monte_carlo(forward, trials=2000, seed=1),
        "monte_carlo(keep_samples=False)": bg.monte_carlo(
            forward, trials=2000, seed=1, keep_samples=False
        ),
    }
    posterior = bg.posterior(inverse, sampler="independence", draws=500, seed=1)
    return {
        "normal()": x,
        "unknown()": bg.unknown("a"),
        "a real quantity": 2 * x,
        "a complex quantity": z,
        "a labelled quantity": (labelled := bg.normal("v", 1, 0.1, coords={"lab": ["A", "B"]})),
        "gum()[labelled]": bg.gum(labelled)["y"],
        "convolution()": (exact := bg.convolution(2 * x)),
        "convolution()[real]": exact["y"],
        "diagnose()": (diagnosed := bg.diagnose(posterior.to_datatree())),
        "diagnose().diagnostics": diagnosed.diagnostics,
        "observe()": bg.observe(x, 1, u=1),
        "Model()": forward,
        **results,
        **{f"{label}[real]": result["y"] for label, result in results.items()},
        **{f"{label}[complex]": result["z"] for label, result in results.items()},
        **{
            f"region({kind})": results["monte_carlo()"].region(["y", "z.real"], kind=kind)
            for kind in ("ellipsoid", "rectangle", "smallest")
        },
        "gum().fit": bg.gum(bg.Model(observations=[bg.observe(x, [1, 1.1], u=0.1)])).fit,
        "gum().warnings[0]": bg.gum(example("mass")).warnings[0],
        "posterior()": posterior,
        "posterior()[real]": posterior["a1"],
        "posterior().diagnostics": posterior.diagnostics,
        "validate()": bg.validate(bg.Model({"y": 2 * x}), digits=1, seed=1),
        "conformity()": bg.conformity(results["gum()"]),
        "decide()": bg.decide(results["gum()"]),
        "expanded()": results["gum()"]["y"].expanded(),
        "risks()": bg.risks(x, 0.01, (0.8, 1.2)),
        "compact()": (compact := bg.compact(results["monte_carlo()"]["y"])),
        "compact().error": compact.error,
    }


def public_members(item):
    """List the attributes, methods and operators that a program may use."""

    def is_operator(name):
        special = name.startswith("__") and name not in PLUMBING
        return special and inspect.isroutine(inspect.getattr_static(item, name))

    return [
        name
        for name in dir(item)
        if not name.startswith("_") or name == "_repr_html_" or is_operator(name)
    ]


def parameters(function):
    """List each parameter as [name, kind], and then the text of its default if it has one."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        rows.append([parameter.name, parameter.kind.name])
        if parameter.default is not parameter.empty:
            rows[-1].append(
                "a function" if callable(parameter.default) else repr(parameter.default)
            )
    return rows


def signatures(owners):
    """Return the parameters of every public function and method that bayesgum defines."""
    found = {"bayesgum.Model": parameters(bg.Model)}
    for label, (owner, names) in owners.items():
        for name in names:
            static = inspect.getattr_static(owner, name)
            function = getattr(static, "__func__", static)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("bayesgum")
            if is_ours and not name.startswith("_"):
                found[f"{label}.{name}"] = parameters(getattr(owner, name))
    return found


def table_labels(objects):
    """Return the columns of each DataFrame, and the labels of each xarray object."""
    posterior, stated = objects["posterior()"], objects["gum()"]
    frames = {
        "summary()": stated.summary(),
        "numerical_error()": objects["monte_carlo()"].numerical_error(),
        "diagnostics.table": posterior.diagnostics.table,
        "validate().table": objects["validate()"].table,
        "budget()": bg.budget(stated.model, "y", trials=256),
        "compare()": bg.compare({"one": posterior, "other": posterior}),
        "prior_sensitivity()": bg.prior_sensitivity(posterior),
        "summary(k=2)": stated.summary(k=2),
        "residuals()": posterior.residuals(),
        "characterise()": bg.characterise(stated.model, {"x": 1}, runs=10, seed=1),
    }
    labels = {
        f"columns of {label}": [f"index: {frame.index.name}", *frame.columns]
        for label, frame in frames.items()
    }
    labels["dimensions of covariance()"] = list(stated.covariance().dims)
    labels["dimensions of correlation()"] = list(stated.correlation().dims)
    tree = posterior.to_datatree(posterior_predictive=True, log_likelihood=True, log_prior=True)
    labels["variables of to_datatree()"] = [
        f"{group}/{name}" for group, node in tree.children.items() for name in node.variables
    ]
    return labels


def printed(*arguments):
    """Run the command, and return its standard output."""
    with (
        contextlib.redirect_stdout(output := io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main(list(map(str, arguments)))
    return output.getvalue()


def flags(*command):
    usage = printed(*command, "--help").partition("\n\n")[0]
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", usage)))


def key_paths(data, path=""):
    """List every key of parsed JSON, such as `/results/gum/warnings[]/code`."""
    if isinstance(data, list):
        return sorted({key for item in data for key in key_paths(item, f"{path}[]")})
    if isinstance(data, dict):
        return [
            x for key in data for x in (f"{path}/{key}", *key_paths(data[key], f"{path}/{key}"))
        ]
    return []


def json_keys(objects):
    texts = {"Compact.to_json()": objects["compact()"].to_json()}
    for name in ("mass", "cadmium"):
        path = ROOT / "examples" / f"{name}.toml"
        texts[f"run {name}"] = printed(
            "run", path, "--json", "--trials", 2000, "--draws", 2000, "--digits", 1, "--seed", 1
        )
    with tempfile.TemporaryDirectory() as folder:
        objects["monte_carlo()"].save(path := Path(folder) / "result.nc")
        texts["show"] = printed("show", path, "--json")
        objects["posterior()"].save(path := Path(folder) / "chains.nc")
        texts["diagnose"] = printed("diagnose", path, "--json")
    return {f"JSON of {label}": key_paths(json.loads(text)) for label, text in texts.items()}


def warning_codes():
    """List the codes in the manual's tables that the source also holds as strings."""
    manual = "".join(path.read_text("utf-8") for path in ROOT.glob("docs/**/*.md"))
    table = "".join(part.partition("\n\n")[0] for part in manual.split("\n| Code |")[1:])
    strings = {
        node.value
        for path in ROOT.glob("bayesgum/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    return [
        code
        for code in re.findall(r"(?m)^\| `(\w+)`", table)
        if code in strings or any(text.endswith(f"[{code}]") for text in strings)
    ]


def describe():
    """Return {"names": lists of names by their place, "signatures": parameters by function}."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        objects = returned_objects()
        owners = {
            "bayesgum": (bg, bg.__all__),
            "plots": (bg.plots, bg.plots.__all__),
            **{label: (item, public_members(item)) for label, item in objects.items()},
        }
        names = {f"members of {label}": list(members) for label, (_, members) in owners.items()}
        names |= table_labels(objects) | json_keys(objects)
    for name in bg.__all__:
        if isinstance(kind := getattr(bg, name), type):
            names[f"members of {name}"] = public_members(kind)
            names[f"instances of {name}"] = [k for k, x in objects.items() if isinstance(x, kind)]
            if issubclass(kind, Exception):
                names[f"bases of {name}"] = [base.__name__ for base in kind.__mro__]
    names["flags of the command"] = flags()
    names |= {f"flags of {command}": flags(command) for command in COMMANDS}
    names["warning codes"] = warning_codes()
    return {
        "names": {place: found for place, found in names.items() if found},
        "signatures": signatures(owners),
    }


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(x)}" for key, x in entries.items())
        + "\n}"
        for section, entries in describe().items()
    ]
    with open(sys.argv[1], "x", encoding="utf-8") as file:  # A record is never rewritten.
        file.write("{\n" + ",\n".join(sections) + "\n}\n")
