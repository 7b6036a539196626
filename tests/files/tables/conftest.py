import json

import pytest

import bayesgum as bg


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "run.csv"


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.fixture(scope="module")
def read(path):
    def read(content, **options):
        write(path, content)
        return bg.read_table(path, **options)

    return read


@pytest.fixture(scope="module")
def convert(path):
    """Read a column through a model file whose entry has a `unit`, and return its numbers."""

    def convert(content, column, unit, **options):
        write(path, content)
        keys = {"file": path.name, "column": column, **options}
        reference = ", ".join(f"{key} = {json.dumps(x)}" for key, x in keys.items())
        entry = f'distribution = "normal", value = {{ {reference} }}, u = 1, unit = "{unit}"'
        model = path.with_name("model.toml")
        write(model, f'[inputs]\nx = {{ {entry} }}\n[equations]\ny = "x"\n')
        return bg.gum(bg.load_model(model))["y"].value.tolist()

    return convert
