"""Users' files, bags and drivers' messages."""
