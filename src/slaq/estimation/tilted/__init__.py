"""`tilted`: importance sampling around a probe packet; docs/tilted.md has the method."""
