"""What the contract tests of distributions, likelihoods and operations share."""

import doctest
import json
import math

import numpy as np

from bayesgum.model.serialisation import model_as_data, model_from_data

DRAWS = 20_000
#: By the inequality of Dvoretzky, Kiefer and Wolfowitz, the empirical distribution function of so
#: many right draws is further than this from the true one less than once in a million.
MAX_CDF_ERROR = math.sqrt(math.log(2e6) / (2 * DRAWS))


def made_in_example(owner, kind):
    """Return the objects of `kind` that the example in `owner`'s docstring assigns."""
    names = {}
    for example in doctest.DocTestParser().get_examples(owner.__doc__ or ""):
        if not example.want:
            exec(example.source, names)
    names.pop("__builtins__", None)
    made = [x for item in names.values() for x in (item.values() if type(item) is dict else [item])]
    return [x for x in made if isinstance(x, kind)]


def subclasses(base):
    return [kind for child in base.__subclasses__() for kind in (child, *subclasses(child))]


def saved_and_loaded(model):
    data, numbers = model_as_data(model)
    return model_from_data(json.loads(json.dumps(data)), numbers)


def cdf_error(draws, cdf):
    """Return the greatest distance of the draws' distribution function from `cdf`."""
    ordered = np.sort(draws)
    return np.abs(np.searchsorted(ordered, ordered, "right") / len(draws) - cdf(ordered)).max()


def tensor_function(inputs, output):
    """Make a function of a PyTensor graph, without the seconds that compiling would take."""
    import pytensor
    from pytensor.compile.mode import Mode

    return pytensor.function(inputs, output, Mode("py", None), on_unused_input="ignore")
