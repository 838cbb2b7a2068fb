"""Checks that interrupted runs end as uninterrupted ones do."""
