from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long",
    deadline=None,
    max_examples=20_000,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
