"""Run chains: devices, warm-up and bins. It serves every kernel alike."""
