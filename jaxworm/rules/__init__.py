"""What makes a job valid: how its keys fit its model, its method and each other."""
