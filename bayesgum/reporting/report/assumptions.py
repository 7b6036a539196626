"""The section that states a posterior's likelihood and priors in words (Kruschke 2021, step 1).

It also gives in full the arrays that the equations shorten, so that the fit can be repeated.
"""

from __future__ import annotations

import dataclasses
import string
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.distributions import Flat, LogFlat, Normal, Samples, SciPyContinuous, StudentT
from bayesgum.errors import listing
from bayesgum.graph.input import Input
from bayesgum.graph.named import NamedConstant, stated
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.model.carried import CarriedQuantity
from bayesgum.model.formula import MAX_NUMBERS, formula
from bayesgum.model.likelihoods.correlated import Autoregression, MatrixCorrelation
from bayesgum.model.likelihoods.recorded import Recorded
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.reporting import mathml, plots
from bayesgum.reporting.report import markup
from bayesgum.reporting.report.markup import MAX_LISTED, Appendix, Gallery, escape
from bayesgum.results.display import typeset_unit

#: Prior and posterior are plotted for this many of the measurands.
_MAX_PLOTTED = 2
#: A reading's spread of more nodes than this would not read as part of a sentence.
_MAX_NODES = 6
#: An array of up to this many numbers is given in the text, and a longer one in the appendix. All
#: of them together stop at the second number, which fills up to a megabyte.
_MAX_INLINE, _MAX_NUMBERS = 60, 50_000

#: Each distribution in words, by its class and with its fields. Any other lists its fields.
_PRIORS = {
    "LogFlat": "1/σ for a scale σ above zero, which is flat in its logarithm (improper)",
    "Normal": "normal, with mean {mu} and standard deviation {sigma}",
    "StudentT": "Student's t, with centre {mu}, scale {scale} and {dof} degrees of freedom",
    "JointT": "jointly t, with centre {mu}, scale {scale} and {dof} degrees of freedom",
    "MaxEntropy": "of maximum entropy from {low} to {high}, with the estimate and u given above",
    "Cauchy": "Cauchy, with centre {mu} and scale {scale}",
    "Laplace": "Laplace, with mean {mu} and standard deviation {sigma}",
    "Rectangular": "flat (rectangular) from {low} to {high}",
    "Arcsine": "arcsine (U-shaped) from {low} to {high}",
    "Triangular": "triangular from {low} to {high}, with its peak at {mode}",
    "Trapezoidal": "trapezoidal from {low} to {high}, with a top {beta} times as wide as its base",
    "CurvilinearTrapezoid": "rectangular from {low} to {high}, with limits uncertain by ± {d}",
    "TruncatedNormal": (
        "a normal with mean {mu} and standard deviation {sigma}, cut to the range from {low} to "
        "{high}"
    ),
    "HalfNormal": "half-normal, with scale {scale}",
    "HalfCauchy": "half-Cauchy, with scale {scale}",
    "HalfStudentT": "half-t, with scale {scale} and {dof} degrees of freedom",
    "Gamma": "gamma, with shape {alpha} and rate {rate}",
    "InverseGamma": "inverse gamma, with shape {alpha} and scale {scale}",
    "LogNormal": "lognormal, with mean {value} and standard deviation {u}",
    "LogNormalByMedian": "lognormal, with median {median} and a logarithm of sd {log_sd}",
    "Weibull": "Weibull, with shape {alpha} and scale {scale}",
    "Beta": "beta, with the shapes {alpha} and {beta}",
}
#: The same for the distribution of a reading, by the name of its noise.
_LIKELIHOODS = {
    "normal": "normal, with the prediction as its mean and standard deviation {spread}",
    "student_t": (
        "Student's t about the prediction, with scale {spread} and {dof} degrees of freedom"
    ),
    "laplace": "Laplace, with the prediction as its mean and standard deviation {spread}",
    "rectangular": "rectangular about the prediction, with half-width {spread}",
    "lognormal": "lognormal, with the prediction as its median and a logarithm of sd {spread}",
    "gamma": "gamma, with the prediction as its mean and standard deviation {spread}",
    "weibull": "Weibull, with the prediction as its scale and shape {spread}",
    "poisson": "a Poisson count, with the prediction as its mean",
    "negative_binomial": (
        "a negative binomial count, with the prediction as its mean and dispersion {spread}"
    ),
    "binomial": "a binomial count, with the prediction as its probability and trials {spread}",
    "standard_deviation": (
        "a sample standard deviation with {dof} degrees of freedom, of normal readings whose own "
        "is the prediction"
    ),
}


def render_assumptions(evaluation: Evaluation, gallery: Gallery, appendix: Appendix) -> str:
    """Render the likelihood, the priors and the arrays, if there is a posterior."""
    if (result := evaluation.results.get("posterior")) is None:
        return ""
    model = evaluation.model
    html = "<h3>Likelihood</h3>"
    html += _render_items({str(o.name): describe_likelihood(o) for o in model.observations})
    if sum(o.values.size for o in model.observations if o.likelihood.has_values) > 1:
        others = "otherwise " * any(o.likelihood.is_correlated for o in model.observations)
        html += markup.render_paragraphs(f"Given the inputs, the readings are {others}independent.")
    priors = {name: describe_prior(item) for name, item in model.named.items()}
    html += "<h3>Priors</h3>" + _render_items(priors)
    if model.correlated:
        joint = listing(name for group in model.correlated for name in group.names)
        html += markup.render_paragraphs(f"Those of {joint} are correlated, as given above.")
    figures = [
        gallery.render(
            f"The prior and the posterior of {name}.", plots.prior_posterior, result, name
        )
        for name in evaluation.measurands[:_MAX_PLOTTED]
    ]
    return html + markup.render_grid(*figures) + _render_arrays(model, appendix)


def name_informative_priors(evaluation: Evaluation) -> str:
    """Name the priors that a posterior uses and a budget lacks, as "the prior of a"; else ""."""
    names = [
        name
        for name, item in evaluation.model.named.items()
        if isinstance(item, Input) and item.prior and item.family not in (Flat, LogFlat)
    ]
    if not names or "posterior" not in evaluation.results:
        return ""
    return f"the prior{'s' * (len(names) > 1)} of {listing(names)}"


def _render_items(descriptions: Mapping[str, str]) -> str:
    """List HTML descriptions after their names. Names that share a description share an item."""
    names: dict[str, list[str]] = {}
    for name, text in descriptions.items():
        names.setdefault(text, []).append(name)
    items = [
        f"<li><b>{escape(listing(group, MAX_LISTED))}</b>{text}.</li>"
        for text, group in list(names.items())[:MAX_LISTED]
    ]
    note = [f"The first {MAX_LISTED} of {len(names):,} are shown."] * (len(names) > MAX_LISTED)
    return f'<ul class="scroll">{"".join(items)}</ul>\n' + markup.render_notes(*note)


def _render_value(value: Any) -> str:
    """Write a number as text, and an array or an expression as mathematics."""
    quantity = value if isinstance(value, Quantity) else literal(value)
    if quantity.is_constant and (np.ravel(quantity.detail) == quantity.detail.flat[0]).all():
        return f"{quantity.detail.flat[0]:.12g}".replace("inf", "∞").replace("-", "−")
    return mathml.typeset(formula(quantity))


def _fill(template: str, values: Mapping[str, Any]) -> str:
    keys = [key for _, key, _, _ in string.Formatter().parse(template) if key]
    return template.format(**{key: _render_value(values[key]) for key in keys})


def _render_preface(count: str, unit: Any) -> str:
    """Write what follows a name: how many values it has and their unit, in brackets."""
    parts = filter(None, [count, f"in {typeset_unit(str(unit))}" if unit else ""])
    return f" ({escape(text)}): " if (text := ", ".join(parts)) else ": "


def describe_prior(item: Quantity) -> str:
    """Describe an input's distribution in HTML, to follow its name."""
    preface = _render_preface(f"{item.size:,} values" if item.size > 1 else "", item.unit)
    if not isinstance(item, Input):
        return f"{preface}the distribution of an earlier result"
    distribution, each = item.distribution, "each " * (item.size > 1)
    if isinstance(distribution, Samples):
        return f"{preface}the distribution of {len(distribution.values):,} given samples"
    if isinstance(distribution, SciPyContinuous) and (data := distribution.as_data()):
        arguments = [*data["args"], *(f"{key}={x}" for key, x in data["keywords"].items())]
        return f"{preface}SciPy's {escape(data['name'])}({escape(', '.join(arguments))})"
    if not dataclasses.is_dataclass(distribution) or (not item.operands and distribution.proper):
        mean, sd = map(_render_value, np.ravel(distribution.moments())[:2])
        return (
            f"{preface}given to {escape(item.kind)}, with mean {mean} and standard deviation {sd}"
        )
    keys = [field.name for field in dataclasses.fields(distribution)]
    generic = (
        f"{escape(item.kind)}, with {listing((f'{key} = {{{key}}}' for key in keys), len(keys))}"
    )
    template = _PRIORS.get(type(distribution).__name__, generic)
    if isinstance(distribution, Flat):
        template = _describe_flat(distribution)
    return preface + each + _fill(template, dict(zip(keys, item.operands, strict=False)))


def _describe_flat(prior: Flat) -> str:
    has_low, has_high = np.isfinite(prior.low).any(), np.isfinite(prior.high).any()
    limits = " from {low} to {high}" if has_low and has_high else " without limits"
    if has_low != has_high:
        limits = " from {low} upwards" if has_low else " up to {high}"
    is_proper = np.isfinite(prior.low).all() and np.isfinite(prior.high).all()
    return f"flat{limits}{'' if is_proper else ' (improper)'}"


def describe_likelihood(o: Observation) -> str:
    """Describe the distribution of an observation's readings in HTML, to follow its name."""
    likelihood, count = o.likelihood, o.values.size
    if not likelihood.has_values:
        return (
            f": {count:,} term{'s' * (count > 1)} of a log density, which the equation above gives"
        )
    generic = f"{escape(likelihood.plain.description)} about the prediction"
    generic += f", with {likelihood.spread_keys[0]} {{spread}}" if likelihood.spread_keys else ""
    text = _render_preface(f"{count:,} reading{'s' * (count > 1)}", o.units) + "each " * (count > 1)
    template = _LIKELIHOODS.get(likelihood.name, generic)
    if len(walk([o.spread])) > _MAX_NODES:
        template = template.replace("{spread}", "as in the equations above")
    text += _fill(template, {"spread": o.spread, "dof": o.dof})
    if isinstance(likelihood, Autoregression):
        text += f". Successive errors have the correlation {_render_value(o.dof)}, as in AR(1)"
    elif isinstance(likelihood, MatrixCorrelation):
        source = "a covariance that is itself uncertain" if likelihood.chol is None else "a matrix"
        text += f". The errors are correlated, by {source}"
    if isinstance(likelihood, Recorded):
        text += "".join(f". {sentence}" for sentence in _describe_recording(likelihood))
    return text + f". Missing values that were left out: {o.dropped:,}" * bool(o.dropped)


def _describe_recording(likelihood: Recorded) -> Iterator[str]:
    recording = likelihood.recording._asdict()
    if count := int(likelihood.is_censored.sum()):
        yield (
            f"{count:,} {'is' if count == 1 else 'are'} censored, and a censored reading counts by "
            "the probability of its range"
        )
    if likelihood.is_rounded:
        yield _fill("Readings were rounded to steps of {resolution}", recording)
    if likelihood.is_truncated:
        yield _fill(
            "Only those from {truncated_low} to {truncated_high} could be recorded", recording
        )


def _list_arrays(model: Model) -> Iterator[tuple[str, Array]]:
    """Yield the arrays that have no name, and so no table of their own, each after a title."""

    def has_table(node: Any) -> bool:
        is_tabulated = isinstance(node, Input) and node.family in (Normal, StudentT)
        is_named = isinstance(node, NamedConstant | CarriedQuantity)
        return is_named or (is_tabulated and not node.is_hierarchical)

    roots = list(model.outputs.values())
    for o in model.observations:
        roots += [o.prediction, o.dof, *([] if o.spread.is_constant else [o.spread])]
        if isinstance(o.likelihood, MatrixCorrelation) and (chol := o.likelihood.chol) is not None:
            yield f"The correlation matrix of {o.name}", (chol @ chol.T).round(12)
        if isinstance(o.likelihood, Recorded):
            roots += map(literal, o.likelihood.recording[2:])
    # Go from the top down, to stop at a named constant and not at what was computed from it.
    pending, seen = list(map(stated, reversed(roots))), set()
    while pending:
        if (node := pending.pop()) in seen or has_table(node):
            continue
        seen.add(node)
        pending += map(stated, reversed(node.operands))
        is_long = isinstance(values := node.detail, np.ndarray) and values.size > MAX_NUMBERS
        if is_long and (values != values.flat[0]).any():
            ends = f"[{values.flat[0]:.12g}, {values.flat[1]:.12g}, …, {values.flat[-1]:.12g}]"
            yield f"The array {ends}" if node.is_constant else f"The index {ends}, from 0", values


def _render_arrays(model: Model, appendix: Appendix) -> str:
    """Give each array in full, under the short form in which the equations show it."""
    html, room = "", _MAX_NUMBERS
    seen = {(o.values.shape, o.values.tobytes()) for o in model.observations}
    for title, values in _list_arrays(model):
        if (key := (values.shape, values.tobytes())) in seen:
            continue
        seen.add(key)
        if values.size > room:
            html += markup.render_paragraphs(
                f"{title} has {values.size:,} numbers, too many to give. A saved result holds them."
            )
            continue
        room -= values.size
        rows = [[f"{x:.14g}" for x in row] for row in values.reshape(-1, values.shape[-1]).tolist()]
        if values.ndim > 1:
            title += f" of shape {' × '.join(map(str, values.shape))}, by rows"
        text = "; ".join(", ".join(row) for row in rows)
        if values.size > _MAX_INLINE:
            html += appendix.add(title, markup.render_notes(f"{text}."))
        else:
            html += markup.render_paragraphs(f"{title}: {text}.")
    return html and f"<h3>Data that the equations shorten</h3>{html}"
