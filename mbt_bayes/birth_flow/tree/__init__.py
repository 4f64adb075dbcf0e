"""``MBT``, its outputs and its simulation."""
