"""How a program is compiled, cached and run over devices."""
