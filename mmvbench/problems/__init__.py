"""Makes the data (A, Y, X) of a trial: synthetic, from video, or from users' files."""
