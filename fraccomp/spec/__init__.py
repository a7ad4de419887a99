"""What a user writes, and its checks: a Model becomes a System."""
