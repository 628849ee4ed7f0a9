"""Other libraries' optimisers, set up as their own documentation recommends."""
