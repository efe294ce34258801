"""Result files -> summaries, verdicts, figures and HTML. Nothing here runs a solver."""
