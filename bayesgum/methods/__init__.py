"""A model in, a result out."""
