"""jbo beside SimOpt's solvers on SimOpt's problems, and the speed of a whole study."""
