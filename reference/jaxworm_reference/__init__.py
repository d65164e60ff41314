"""Ground truth for jaxworm: readable worms and exact solvers, free of JAX."""
