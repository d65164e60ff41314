"""Worldline quantum Monte Carlo for two species of hard-core bosons or fermions."""
