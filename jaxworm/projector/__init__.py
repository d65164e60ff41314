"""Ground states by projection with populations of walkers. Start at ``interface.py``."""
