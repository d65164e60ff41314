"""The worm: thermal averages, and ground states from free energies."""
