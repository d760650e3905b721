"""Work with finished plans: re-planning, replaying, exporting and planning many days."""
