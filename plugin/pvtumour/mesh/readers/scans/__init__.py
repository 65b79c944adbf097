"""Scans and pictures, each read by its field's library and placed in its file's own world frame."""
