"""The samplers, in the order in which `sampler="auto"` tries them."""

from bayesgum.methods.posterior.samplers import independence, nuts, smc
from bayesgum.methods.posterior.samplers.protocol import Sampler

SAMPLERS: dict[str, Sampler] = {
    "independence": independence.plan_runs,
    "nuts": nuts.plan_runs,
    "smc": smc.plan_runs,
}
