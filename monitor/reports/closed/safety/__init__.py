"""Is anyone being harmed? Every arm is shown, and nothing is borrowed."""
