"""What several methods know of a model without running it: bounds, tilts and size laws."""
