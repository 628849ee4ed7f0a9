"""The stateful shell around the pure core, for objectives that are not written in JAX."""
