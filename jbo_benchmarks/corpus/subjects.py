"""The algorithms whose constants are tuned: the problems of each, and how far each may move."""

from collections.abc import Mapping
from typing import NamedTuple

import jbo
from jbo_benchmarks.corpus import catalogue


class Subject(NamedTuple):
    algorithm: jbo.Algorithm
    families: tuple[str, ...]
    constants_file: str
    factors: Mapping[str, float]  # by which each constant may shrink or grow
    rival: jbo.Algorithm | None = None  # on its own family; `Auto` has the stored peers instead


_AUTO_FACTORS = {
    **dict.fromkeys(("noise", "knee", "least_gain"), 4.0),
    **dict.fromkeys(("first_radius", "last_radius", "noise_radius", "noisy_noise"), 2.5),
    **dict.fromkeys(("category_factor", "tilt", "amplitude", "closing", "patience"), 2.0),
    "caution": 3.0,
    "newton_start": 1.25,
    **dict.fromkeys(("basin_radius", "largest_basin_radius", "spacing"), 1.8),
    **dict.fromkeys(("lengthscale", "lengthscale_width", "wide_lengthscale_width"), 1.6),
    **dict.fromkeys(("amplitude_width", "knee_width", "leaving_share"), 1.6),
    **dict.fromkeys(("front_first_radius", "front_last_radius", "reach"), 1.6),
    **dict.fromkeys(
        ("outlier_threshold", "front_global_share", "exploring_share", "optimism"), 1.3
    ),
}
_MAMBO_FACTORS = {
    **dict.fromkeys(("noise", "idle_share"), 5.0),
    **dict.fromkeys(("first_radius", "last_radius"), 3.0),
    **dict.fromkeys(("lengthscale", "lengthscale_width", "amplitude", "points_per_bin"), 2.0),
}
_MABO_FACTORS = {
    "noise": 10.0,
    "jump_exponent": 3.0,
    "knee": 5.0,
    **dict.fromkeys(("lengthscale", "lengthscale_width", "amplitude", "amplitude_width"), 2.0),
}

SUBJECTS = {
    "Auto": Subject(
        jbo.Auto(),
        tuple(catalogue.FAMILIES),
        "jbo/algorithms/parts/auto_constants.py",
        _AUTO_FACTORS,
    ),
    "MamBO": Subject(
        jbo.MamBO(), ("wide",), "jbo/algorithms/mambo/constants.py", _MAMBO_FACTORS, jbo.HeSBO()
    ),
    "MABO": Subject(
        jbo.MABO(), ("rugged",), "jbo/algorithms/mabo/constants.py", _MABO_FACTORS, jbo.BO()
    ),
}
