"""Find where the posterior has its probability, before any sampler runs."""
