"""Pilot runs, and the cross-entropy fits that choose a sampling law from the dictionary."""
