"""A simulated cluster: the calls to MPI of default steps, their recording, and their replay by SimGrid."""
