"""Classic stochastic simulations in JAX, one model a file."""

from jbo_benchmarks.simulations.activity_network import ACTIVITY_NETWORK
from jbo_benchmarks.simulations.estimation import ESTIMATION
from jbo_benchmarks.simulations.inventory import INVENTORY, INVENTORY_BY_GAP
from jbo_benchmarks.simulations.iron_ore import IRON_ORE
from jbo_benchmarks.simulations.newsvendor import NEWSVENDOR
from jbo_benchmarks.simulations.queue import QUEUE
from jbo_benchmarks.simulations.simulation import Simulation
from jbo_benchmarks.simulations.substitution import SUBSTITUTION

SIMULATIONS: dict[str, Simulation] = {
    "inventory": INVENTORY,
    "inventory by gap": INVENTORY_BY_GAP,
    "queue": QUEUE,
    "newsvendor": NEWSVENDOR,
    "substitution": SUBSTITUTION,
    "activity network": ACTIVITY_NETWORK,
    "iron ore": IRON_ORE,
    "estimation": ESTIMATION,
}

__all__ = ["SIMULATIONS", "Simulation"]
