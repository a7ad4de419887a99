"""Deciding inequalities on a region: by an exact certificate, or by a point that breaks them."""
