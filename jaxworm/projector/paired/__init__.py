"""Paired walkers: Slater determinants under a paired guide, for attractive fermions."""
