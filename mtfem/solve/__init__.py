"""Factorisation, the sweep over periods and the sharing of work among ranks. Private."""
