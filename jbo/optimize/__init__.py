"""Who calls the objective, and when it stops."""
