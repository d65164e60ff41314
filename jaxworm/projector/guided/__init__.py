"""Walkers that are the sites of their particles, for bosons and for fermions without a sign."""
