"""Bayesian optimisation with sampled fictitious play (Mathesen, Pedrielli and Smith)."""
