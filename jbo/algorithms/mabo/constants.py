"""The numbers of jbo's form of MABO. `python -m jbo_benchmarks tune` searches for better ones."""

from jbo._config import Config


class Constants(Config):
    """Each is described where it is used: in `Priors` or in `Settings`."""

    lengthscale: float = 0.14
    lengthscale_width: float = 1.1
    amplitude: float = 1.0
    amplitude_width: float = 1.0
    noise: float = 0.000335

    jump_exponent: float = 1.2
    knee: float = 1.0
