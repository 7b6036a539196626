"""What a user states: inputs, observations, correlation and the model, and its stored forms."""
