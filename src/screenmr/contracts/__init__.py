"""The declared types of all that passes between steps, and of the config."""
