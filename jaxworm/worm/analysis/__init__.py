"""What a worm's bins say: observables, the sign, and whether the chains went everywhere."""
