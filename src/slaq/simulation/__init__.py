"""A model as the core takes it, its steady state and warm-up, single runs, and the task runner."""
