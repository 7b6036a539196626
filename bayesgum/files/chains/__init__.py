"""Reading the chains of other samplers, from files and from their own objects."""
