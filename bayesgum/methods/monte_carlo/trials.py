"""What one trial computes: the outputs, or with observations a new fit and then the outputs."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum._util.streams import generator
from bayesgum.distributions import Gamma, Normal
from bayesgum.engine.evaluation import Feed, Program, first_invalid
from bayesgum.engine.round_off import round_off
from bayesgum.engine.sampling import Sampler, Source
from bayesgum.engine.vector_function import join, split
from bayesgum.errors import BayesGumError, NotApplicableError, listing
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, call, literal
from bayesgum.methods.checks import describe_step, format_values, is_quick, refuse_hierarchy
from bayesgum.methods.constraints.elimination import eliminate_constraints, has_constraints
from bayesgum.methods.constraints.pivots import find_limits
from bayesgum.methods.gum.assumptions import check_assumptions
from bayesgum.methods.gum.fitting import Solution, fit
from bayesgum.methods.gum.marquardt import minimise_each, select_feed
from bayesgum.methods.gum.minima import rounding_error
from bayesgum.methods.gum.problem import FitProblem, noise_factor
from bayesgum.methods.gum.propagation import require_room
from bayesgum.methods.monte_carlo.inversion import follow_roots
from bayesgum.methods.monte_carlo.limited_fit import LimitedFit
from bayesgum.methods.monte_carlo.merge_normals import MergedSum, merge_normals
from bayesgum.methods.stages import normal_stand_ins, split_quantity
from bayesgum.model.canonical import CanonicalModel, canonicalise, uncertain_groups
from bayesgum.model.decorrelation import LATENT, latent_draws
from bayesgum.model.likelihoods.correlated import CorrelatedNormal
from bayesgum.model.model import Model
from bayesgum.model.observation import Observation
from bayesgum.model.phases import centre_by_sampling, centre_phases, count_pilot_trials
from bayesgum.results.layout import Layout
from bayesgum.results.warning import ResultWarning

#: A refit has converged once its step is below this many standard uncertainties.
_REFIT_TOLERANCE = 1e-4
#: A trial whose step does not shrink by this factor, or that needs more steps than these, goes to
#: Levenberg-Marquardt instead.
_MIN_CONTRACTION = 0.8
_MAX_STEPS = 25
_MAX_MARQUARDT_STEPS = 200
#: The numbers that the Jacobians of those trials may hold at once: 16 MB.
_MAX_JACOBIAN_NUMBERS = 2**21
#: A nonlinear refit is counted as so many evaluations of the residuals.
_TYPICAL_EVALUATIONS = 10


class Trials(ABC):
    """Turns random numbers into draws of a model's reported quantities."""

    #: Draws everything that varies from trial to trial.
    sampler: Sampler
    outputs: list[Quantity]
    #: False if an external function, which may be slow, is among the steps.
    quick: bool
    #: How many numbers a trial holds at once, and about how many operations it takes.
    width: int
    cost: int
    warnings: Sequence[ResultWarning] = ()
    merged: Sequence[MergedSum] = ()
    #: Whether fits were asked to keep to the unknowns' limits.
    constrained = False
    #: Computes the `outputs` with each phase cut opposite its estimate, if that changes any. The
    #: sizes and the fingerprint of a run ignore it, so it never changes the random numbers.
    centred: Sampler | None = None

    @abstractmethod
    def __call__(self, source: Source, trials: int) -> Array:
        """Return draws of shape (element, trial)."""

    @abstractmethod
    def explain_invalid(self, source: Source, trials: int, trial: int) -> str:
        """Repeat the trials, and say why the one numbered `trial` is invalid."""

    def round_off(self) -> list[Array]:
        """Estimate the rounding error that the model's steps leave in each output, if possible."""
        return []

    def with_principal_values(self) -> Trials:
        """Copy these trials with every phase cut at ±180°, as earlier checkpoints hold them."""
        trials = copy.copy(self)
        trials.centred = None
        return trials

    def _describe_invalid_step(self, feed: Feed) -> str:
        """Name the first step that is invalid for one trial's `feed`, and the inputs behind it."""
        try:
            node, operands = first_invalid(self.outputs, feed)
        except StopIteration:
            return "an external function that does not repeat its results"
        nodes = walk([node], parameters=True)
        used = [q for q in nodes if isinstance(q, Input) and q.kind != LATENT]
        members = {each.carrier: each.member_values(feed[each.carrier]) for each in self.merged}
        inputs = format_values(pair for q in used for pair in members.get(q, [(q.name, feed[q])]))
        return describe_step(node, operands) + (f", for example at {inputs}" if inputs else "")


class Forward(Trials):
    """Trials of a measurement equation. With `merge`, a sum of normal inputs is drawn as one."""

    def __init__(self, model: Model, merge: bool = True) -> None:
        canonical = eliminate_constraints(canonicalise(model, priors=False))
        self.quick = is_quick(canonical.reported.values())
        if merge and self.quick:  # Beside an external function, drawing is little of the work.
            canonical, self.merged = merge_normals(canonical)
        self.sampler = Sampler(list(canonical.reported.values()))
        self.outputs = self.sampler.outputs
        self.width, self.cost = self.sampler.program.width, self.sampler.program.cost
        if (centred := centre_by_sampling(self.outputs, self.quick)) != self.outputs:
            self.centred = Sampler(centred)

    def __call__(self, source: Source, trials: int) -> Array:
        values = (self.centred or self.sampler)(source, trials)
        if len(values) == 1 and values[0].shape == (trials,):  # The commonest case needs no copy.
            return values[0][None]
        return join(values, self.outputs, (trials,))

    def explain_invalid(self, source: Source, trials: int, trial: int) -> str:
        record: dict[Quantity, Array] = {}
        self.sampler(source, trials, record=record, only=trial)
        return self._describe_invalid_step(record)

    def round_off(self) -> list[Array]:
        # The estimate would take further calls of an external function.
        return round_off(self.sampler) if self.quick else []


class Refit(Trials):
    """Supplement 1 for observations: each trial fits a perturbed data set by least squares.

    The weights stay those of the fit to the data as stated, which is called the central fit. If
    `constrained`, each trial's fit keeps to the unknowns' limits.
    """

    def __init__(self, model: Model, adjust: bool, constrained: bool = False) -> None:
        refuse_hierarchy(model.inputs.values(), "posterior")
        stand_ins = normal_stand_ins(model)
        canonical = canonicalise(model, sampled=False, priors=False, stand_ins=stand_ins)
        problem = FitProblem(canonical := eliminate_constraints(canonical), adjust)
        _require_normal_pivots(model, canonical.restated.values())
        if stand_ins and not problem.adjusted.inputs and not has_constraints(model):
            # An earlier result that the fit does not adjust can keep its own draws.
            canonical = canonicalise(model, sampled=False, priors=False)
            problem = FitProblem(canonical, adjust)
        self._problem, self._solution = problem, fit(problem)
        self._given = problem.given(self._solution.u)
        self._covariance_factor = self._solution.factors.covariance_factor()
        self.warnings = [
            *self._solution.warnings,
            *check_assumptions(model, problem, self._solution),
        ]

        perturbed = _perturb_data(model, problem, self._solution)
        self._leaves, self.sampler = list(perturbed), Sampler(list(perturbed.values()))
        self.outputs = list(canonical.reported.values())
        self._report = Program(self.outputs)

        self.constrained, self._limited = constrained, None
        if constrained and (limited := _find_limited(model, canonical, problem)):
            self._limited = LimitedFit(problem, self._solution, limited)
            if has_constraints(model):
                self._require_feasible(self._limited, listing(item.name for item in limited))
            self._limited_rows = Layout(model).rows(item.name for item in limited)

        residuals = problem.residuals
        self._is_square = residuals.rows == residuals.columns
        if self._is_square:  # Each trial then takes full Jacobians.
            require_room(residuals.rows, 8 * residuals.columns, "solving each trial's equations")
        self.quick = is_quick([*self.outputs, *residuals.outputs])
        self.width = self.sampler.program.width + residuals.program.width + self._report.width
        self.cost = self.sampler.program.cost + self._report.cost
        if residuals.has_constant_jacobian:
            self.cost += residuals.program.cost
        else:
            self.cost += _TYPICAL_EVALUATIONS * residuals.program.cost
            self.width += residuals.rows * residuals.columns if self._is_square else 0
        if (centred := centre_phases(self.outputs, self._probe_phases)) != self.outputs:
            self.centred = Sampler(centred, given=canonical.inputs)

    def __call__(self, source: Source, trials: int) -> Array:
        report = self.centred.program if self.centred else self._report
        draws = join(report(self._draw_and_fit(source, trials)), self.outputs, (trials,))
        if self._limited:
            draws[self._limited_rows] = self._limited.snap(draws[self._limited_rows])
        return draws

    def explain_invalid(self, source: Source, trials: int, trial: int) -> str:
        problem, fitted = self._problem, self._draw_and_fit(source, trials)
        feed = {leaf: x[..., trial if x.shape[-1] > 1 else 0] for leaf, x in fitted.items()}
        if np.isfinite(feed[problem.variables[0]]).all():
            return self._describe_invalid_step(feed)
        readings = zip(problem.observations, problem.values, strict=True)
        named = [(str(observation.name), feed[leaf]) for observation, leaf in readings]
        named += [(item.name, feed[item]) for item in problem.held.inputs]
        values = format_values(named)
        return f"the observation equations, which have no solution for example at {values}"

    @np.errstate(all="ignore")
    def _require_feasible(self, limited: LimitedFit, names: str) -> None:
        """Refuse limits that leave no room for the constraints, even for the data as stated."""
        if np.isnan(limited(self._solution.x[:, None], self._given)).any():
            raise BayesGumError(
                f"constrained=True: no values within the limits of {names} were found that meet "
                "the constraints. Check the constraints and their units, or widen the limits."
            )

    def _probe_phases(self, phases: list[Quantity]) -> tuple[list[Array], list[Array]]:
        """Evaluate the phases at the central fit, and in some trials."""
        problem, solution, program = self._problem, self._solution, Program(phases)
        central = problem.inputs_at(solution.x) | split(solution.scales[:, None], problem.scales)
        fitted = self._draw_and_fit(generator(0), count_pilot_trials(self.quick))
        return program(central), program(fitted)

    def _draw_and_fit(self, source: Source, trials: int) -> dict[Quantity, Array]:
        """Return the perturbed data and the fitted variables, which are NaN where a fit fails."""
        drawn = dict(zip(self._leaves, self.sampler(source, trials), strict=True))
        given = {**self._given, **drawn}
        with np.errstate(all="ignore"):
            if self._is_square:
                residuals, centre = self._problem.residuals, self._solution.x
                x = follow_roots(residuals, self._given, given, centre, trials)
            else:
                x = self._fit_each(given, trials)
            if self._limited:
                x = self._limited(x, given)
        return {**given, **split(x, self._problem.variables)}

    def _fit_each(self, given: Feed, trials: int) -> Array:
        """Fit by Gauss-Newton with the central fit's curvature, so no trial needs a Jacobian."""
        problem, solution, factor = self._problem, self._solution, self._covariance_factor
        residuals, centre = problem.residuals, solution.x[:, None]
        r = residuals(np.broadcast_to(centre, (len(centre), trials)), given)
        x = centre - factor @ (solution.factors.q.T @ r)
        if residuals.has_constant_jacobian:
            return x
        tolerance = _REFIT_TOLERANCE + rounding_error(solution.x, solution.factors)
        active, previous = np.arange(trials), np.full(trials, np.inf)
        stalled: list[Array] = []
        for _ in range(_MAX_STEPS):
            step = factor.T @ problem.gradient(x[:, active], select_feed(given, active))
            length = np.linalg.norm(step, axis=0)
            shrinks = length < _MIN_CONTRACTION * previous
            stalled.append(active[~shrinks])
            x[:, active] -= factor @ step
            continues = shrinks & (length > tolerance)
            active, previous = active[continues], length[continues]
            if not len(active):
                break
        unsolved = np.concatenate([*stalled, active])
        at_once = max(_MAX_JACOBIAN_NUMBERS // (residuals.rows * residuals.columns), 1)
        for first in range(0, len(unsolved), at_once):
            group = unsolved[first : first + at_once]
            starts, own = centre.repeat(len(group), 1), select_feed(given, group)
            ends, _, converged = minimise_each(residuals, starts, own, _MAX_MARQUARDT_STEPS)
            x[:, group] = np.where(converged, ends, np.nan)
        return x


def _find_limited(
    model: Model, canonical: CanonicalModel, problem: FitProblem
) -> dict[Input, Quantity]:
    """Return the value in the fit of each unknown that has limits, other than noise scales."""
    return {
        item: canonical.reported[name]
        for name, item in model.inputs.items()
        if np.isfinite(find_limits(item)).any() and canonical.reported[name] not in problem.scales
    }


def _perturb_data(
    model: Model, problem: FitProblem, solution: Solution
) -> dict[Quantity, Quantity]:
    """Return a random quantity for each leaf of the fit that varies from trial to trial.

    An unknown noise scale is drawn as s √(ν/χ²), which makes the readings' perturbations t.
    """
    correlated = dict(map(latent_draws, uncertain_groups(model, priors=False)))
    leaves = [*problem.targets, *problem.held.inputs]
    inputs = [*problem.adjusted.inputs, *problem.held.inputs]
    perturbed = {
        leaf: correlated.get(item.name, item) for leaf, item in zip(leaves, inputs, strict=True)
    }
    u = literal(solution.u)
    if problem.scales:
        half_dof = literal(solution.scale_dof / 2)
        precision = Input("noise", Gamma, [half_dof, half_dof], shape=half_dof.shape, kind=LATENT)
        factor = solution.has_scatter / call("sqrt", precision)
        u = u * call("concatenate", [np.ones(1), factor])[solution.scale_index + 1]
        perturbed.update(split_quantity(factor * solution.scales, problem.scales))
    u_by_leaf = split_quantity(u, problem.values)
    for observation, leaf in zip(problem.observations, problem.values, strict=True):
        perturbed[leaf] = observation.values + u_by_leaf[leaf] * _unit_errors(observation)
    return perturbed


def _require_normal_pivots(model: Model, pivots: Iterable[Input]) -> None:
    """Refuse a constraint that is solved for a correlated input, whose shape that would lose."""
    members = (item for group in model.correlated for item in group.inputs)
    shaped = [item.name for item in members if item.family is not Normal]
    if shaped and any(item.kind == LATENT for item in pivots):
        raise NotApplicableError(
            "monte_carlo would solve a constraint for correlated inputs, and draw "
            f"{listing(shaped)} as normal. Use gum, or give the constraint a u far below theirs in "
            "place of 0."
        )


def _unit_errors(observation: Observation) -> Quantity:
    """Return random errors of the readings, with a standard deviation of one."""
    distribution = observation.likelihood.error_distribution(observation.dof.detail)
    parameters = list(map(literal, vars(distribution).values()))
    errors = Input(
        "noise", type(distribution), parameters, shape=observation.values.shape, kind=LATENT
    )
    if isinstance(observation.likelihood, CorrelatedNormal):
        return observation.likelihood.correlate(errors, observation.dof)
    return errors if observation.likelihood.is_normal else errors / noise_factor(observation)
