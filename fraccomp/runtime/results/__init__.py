"""Solutions, their peaks and their figures."""
