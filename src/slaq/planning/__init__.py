"""A planner's questions: are the SLAs met, what would it take, and what if."""
