"""The papers' experiments. `nlos-localization reproduce` finds each module here that has a tuple `EXPERIMENTS`."""
