"""One sweep, for other processes to run: sweep_script.py OUTPUT KIND MODE [ARGUMENTS]."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import jbo

OPTIONS = {"budget": 9, "replications": 7, "parameters": [0.2, 0.6], "seed": 5, "stochastic": True}


class Shrinking(jbo.RandomSearch):
    """Quick to compile, though every point depends on the values before it."""

    radius: float = 0.3

    def ask(self, state, *, pending=None):
        batch, state = super().ask(state)
        near = jnp.clip(self.recommend(state) + self.radius * (batch.x - 0.5), 0, 1)
        return batch._replace(x=jnp.where(jnp.isnan(near), batch.x, near)), state


def objective(x, key, centre):
    return jnp.sum((x - centre) ** 2) + 0.01 * jax.random.normal(key)


def sweep(function=objective, kind="cheap", **options):
    algorithms = {"wide": Shrinking(), "narrow": Shrinking(radius=0.1)}
    if kind == "model":
        acquisitions = {beta: jbo.acquisition.UCB(beta=beta) for beta in (1.0, 4.0)}
        algorithms = {beta: jbo.BO(acquisition=a, n_init=6) for beta, a in acquisitions.items()}
    return jbo.sweep(algorithms, function, [(0, 1)] * 2, **OPTIONS | options)


def values(results):
    return np.array([[result.ys for result in row.values()] for row in results])


def slowly(x, key, centre):
    jax.debug.callback(lambda _: time.sleep(0.03), x)
    return objective(x, key, centre)


if __name__ == "__main__":
    output, kind, mode, *arguments = sys.argv[1:]
    if mode == "devices":
        jax.config.update("jax_num_cpu_devices", 4)
        results = sweep(kind=kind)
    elif mode == "slowly":
        results = sweep(slowly, kind, path=arguments[0])
    else:
        address, process = f"127.0.0.1:{arguments[0]}", int(arguments[1])
        jax.config.update("jax_cpu_collectives_implementation", None)
        options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, 2, process, **options)
        results = sweep(kind=kind, path=f"{output}.d")
    np.save(output, values(results))
