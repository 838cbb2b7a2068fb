"""What a run writes and reads: callbacks that the time loop knows nothing about."""
