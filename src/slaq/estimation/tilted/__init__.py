"""`tilted`: importance sampling around a probe packet; see docs/background/tilted.md."""
