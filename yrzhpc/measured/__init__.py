"""Measurements: from files as laboratories save them to frequencies and masses."""
