"""The exact distribution of a linear function of independent inputs."""
