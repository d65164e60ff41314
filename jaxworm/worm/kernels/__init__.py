"""Worm updates as pure functions of state and random numbers."""
