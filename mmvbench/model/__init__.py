"""What is being solved: checked and scaled input, and the objectives that algorithms ask."""
