"""Run a job: its launch, budget, pace, progress and signals."""
