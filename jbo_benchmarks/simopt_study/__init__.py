"""jbo beside SimOpt's solvers, on SimOpt's problems."""
