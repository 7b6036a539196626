"""The verdict on the chains of another sampler, from the draws alone."""
