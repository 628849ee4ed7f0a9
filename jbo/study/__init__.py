"""What is asked next, given the trials."""

import sys

from jbo.spaces import constraints, parameters

# Pickles of earlier releases look for Real, LinearConstraint and their like here.
sys.modules.update({f"{__name__}.parameters": parameters, f"{__name__}.constraints": constraints})
