"""The 3-D solver: the curl-curl equation on tetrahedra, with Nédélec elements."""
