"""The outer loops, which change the smoothing between rounds of steps until the run converges."""
