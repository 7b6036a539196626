"""What a model or a fit predicts, and how the readings compare with that."""
