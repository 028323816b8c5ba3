"""Magnetotelluric forward modelling across coasts, to the accuracy you ask for."""
