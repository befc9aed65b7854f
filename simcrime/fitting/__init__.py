"""Running a method over every zone, the population that results, and how well it fits."""
