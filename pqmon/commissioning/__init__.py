"""Setting up: what a source delivers, whether it is wired rightly, and its scale."""
