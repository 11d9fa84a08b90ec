"""What windows over topics and windows over files have in common."""
