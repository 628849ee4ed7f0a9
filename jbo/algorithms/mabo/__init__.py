"""Multi-agent Bayesian optimisation over a partition of the space (Nambiraja 2024)."""
