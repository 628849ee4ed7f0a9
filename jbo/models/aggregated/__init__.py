"""MamBO's aggregated model: subsets of the data, each in its own embedding, combined."""
