"""Simulated trials: operating characteristics, calibration and predictive probability."""
