"""What an operator can ask of a charger, in the same words for every version."""
