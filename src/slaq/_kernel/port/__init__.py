"""One port: its calendar, queues, buffers, schedulers and sources."""
