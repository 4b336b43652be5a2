"""What one week's forecast takes over from the last: the archive, and the fits."""
