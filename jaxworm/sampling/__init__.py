"""What every sampler shares: the Study protocol, devices and clusters."""
