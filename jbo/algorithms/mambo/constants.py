"""The numbers of jbo's form of MamBO. `python -m jbo_benchmarks tune` searches for better ones."""

from jbo._config import Config


class Constants(Config):
    """Each is described where it is used: in `Priors`, `NearIncumbent` or `growth_factor`."""

    lengthscale: float = 0.205
    lengthscale_width: float = 1.73
    amplitude: float = 1.0
    noise: float = 0.000335

    first_radius: float = 0.5
    last_radius: float = 0.07

    idle_share: float = 0.003
    points_per_bin: float = 32.0
