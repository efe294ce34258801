"""YAML specs: reading them safely, and what they may say. A spec never runs code."""
