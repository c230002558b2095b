"""What lets a `Monitor` pay only for new samples."""
