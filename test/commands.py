"""The command line, called in this process, and the tables that it writes."""

import csv

from nlos_localization.cli.main import main


def command(*words):
    return main([str(word) for word in words])


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
