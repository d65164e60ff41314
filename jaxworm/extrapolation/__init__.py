"""The continuum, from the ground states of ever finer lattices. Start at ``study.py``."""
