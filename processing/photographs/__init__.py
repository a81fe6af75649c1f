"""What lit photographs tell: where the animals are, how they lie, and what shape they have."""
