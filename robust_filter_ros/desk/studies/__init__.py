"""The five papers' studies, rerun with their own settings."""
