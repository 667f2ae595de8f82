"""The papers' experiments. Each module here that has a tuple `EXPERIMENTS` is found by `nlos-localization reproduce`."""
