"""The nlos-localization command, one subcommand a file."""
