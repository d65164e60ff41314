"""Paired walkers: Slater determinants under a paired trial state, for attractive fermions."""
