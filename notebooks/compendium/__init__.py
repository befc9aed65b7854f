"""What the notebooks share, and what only they need. It is not part of the installed package."""
