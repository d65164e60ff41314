"""The lattice, its free levels and the rules of the sign."""
