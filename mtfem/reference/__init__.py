"""Exact solutions and classical methods to check results against. SI units, z down, exp(+iωt)."""

from mtfem.reference._control import control_fields
from mtfem.reference._exact import TMFields
from mtfem.reference._hemicylinder import hemicylinder_fields, small_hemicylinder_fields
from mtfem.reference._layered import layered_fields, layered_impedance
from mtfem.reference._methods import finite_differences, linear_elements
from mtfem.reference._propagator import Propagator

__all__ = [
    "Propagator",
    "TMFields",
    "control_fields",
    "finite_differences",
    "hemicylinder_fields",
    "layered_fields",
    "layered_impedance",
    "linear_elements",
    "small_hemicylinder_fields",
]
