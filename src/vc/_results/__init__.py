"""What a method hands back, and how it is shown and stored."""
