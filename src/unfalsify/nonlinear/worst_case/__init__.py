"""Local worst cases at one theta."""
