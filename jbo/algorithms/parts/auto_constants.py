"""The numbers of `Auto`. `python -m jbo_benchmarks tune` searches for better ones."""

from jbo._config import Config


class Constants(Config):
    """Each is described where it is used: in `Priors`, in `GP`, in `BO` or in an acquisition."""

    lengthscale: float = 0.2
    lengthscale_width: float = 1.0
    wide_lengthscale_width: float = 1.3  # in place of that, beyond eight coordinates
    category_factor: float = 3.0
    amplitude: float = 1.0
    amplitude_width: float = 0.8
    noise: float = 0.005
    noisy_noise: float = 0.04
    knee: float = 0.4
    knee_width: float = 2.5
    tilt: float = 0.2

    first_radius: float = 0.8
    last_radius: float = 0.07
    noise_radius: float = 0.5
    front_first_radius: float = 0.15
    front_last_radius: float = 0.05
    front_global_share: float = 0.5
    exploring_share: float = 0.25
    optimism: float = 2.0
    reach: float = 3.0

    leaving_share: float = 0.5
    closing: float = 0.2
    least_gain: float = 0.05
    patience: float = 1.0
    basin_radius: float = 0.7
    largest_basin_radius: float = 0.25

    newton_start: float = 0.8
    caution: float = 1.0

    spacing: float = 0.4
    outlier_threshold: float = 4.0
