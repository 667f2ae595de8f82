"""Fits range offsets, the scale and the noise models, and writes them into a parameter file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nlos_localization.calibration.calibrate import Calibration, calibrate
from nlos_localization.calibration.noise_models import ErrorSample, FittedModel, fit_noise_models, read_errors
from nlos_localization.cli import options
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import check_outputs, is_stream
from nlos_localization.io.input import RecordedSource
from nlos_localization.io.parameters import load_settings, named_files, write_parameters
from nlos_localization.io.paths import expanded
from nlos_localization.measurements import Measurement
from nlos_localization.settings import Settings


def add_arguments(parser: ArgumentParser) -> None:
    what = "a recording, a bag, or a table with the column error, or range and true_range"
    options.add_input_arguments(parser, with_filter=False, what=what)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the parameter file to write")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="the fits as PNG, SVG or PDF; default: OUT.png")
    options.add_truth_argument(parser, default="the input's, else the smoother's")


def run(arguments: Namespace) -> None:
    check_outputs([arguments.out])
    plot = arguments.plot or (None if is_stream(arguments.out) else arguments.out.with_suffix(".png"))
    if plot:
        options.check_picture(plot)
    if options.is_table(arguments):
        if arguments.truth or arguments.anchors:
            raise InputError(f"--truth and --anchors go with a recording or a bag; {arguments.input} is a single file")
        settings = load_settings(arguments.params, options.overrides_from(arguments))
        check_outputs([arguments.out, plot], [arguments.input, *(arguments.params or ()), *named_files(settings)])
        calibration, sample, values = None, read_errors(arguments.input), _with_anchors(settings, None)
    else:
        source = options.input_from(arguments)
        truth = options.truth_from(source, arguments.truth)
        plan = source.floor_plan()
        check_outputs([arguments.out, plot], source.files)
        if truth is not None:
            options.check_estimated_ranges(source)

        def measurements() -> Iterable[Measurement]:
            if truth is None:
                return options.progress(source.measurements(), source.size(), "smoothing")
            return options.progress(source.ranges(), description="reading")

        calibration = calibrate(measurements, source.anchors, source.settings, truth, plan)
        options.print_notes([*source.notes, *calibration.notes])
        sample = ErrorSample(calibration.ranges.errors, calibration.ranges.seen.shares().sum())  # blocked ones too
        values = _with_anchors(source.settings, _anchors_file(source, arguments.anchors)) | calibration.parameters()

    count, sample = len(sample.errors), sample.without_outliers()
    if outliers := count - len(sample.errors):
        note = f"{outliers} of {count} errors are far beyond all others, and are left out of the noise models"
        options.print_notes([note])
    models = fit_noise_models(sample.errors)
    for fitted in models.values():
        values |= fitted.model.parameters()
    if plot:
        from nlos_localization.calibration.plots import plot_calibration

        plot_calibration(plot, sample.errors, models, calibration.ranges if calibration else None)
    write_parameters(arguments.out, values)
    if calibration:
        _print_offsets(calibration)
    _print_models(sample, models)
    print(f"wrote {arguments.out}" + (f" and {plot}" if plot else ""))
    options.print_warnings(calibration.warnings if calibration else ())


def _anchors_file(source: RecordedSource, given: Path | None) -> Path | None:
    """The file that the anchors came from, unless the parameters say where they are."""
    if given or source.settings["anchors_file"] or source.settings["anchors.ids"]:
        return given
    return next((file for file in source.files if file.stem.lower() == "anchors" and file.is_file()), None)


def _with_anchors(settings: Settings, anchors_file: Path | None) -> dict[str, Any]:
    """The node does not know where its parameter file lies, so the anchors' file is named in full."""
    values = dict(settings)
    if anchors_file:
        listed = {"anchors.ids", *(f"anchors.{name}.position" for name in settings["anchors.ids"])}
        values = {name: value for name, value in values.items() if name not in listed}
    if file := anchors_file or settings["anchors_file"]:
        values["anchors_file"] = str(expanded(file).resolve())
    return values


def _print_offsets(calibration: Calibration) -> None:
    ranges, model = calibration.ranges, calibration.ranges.model
    rows = [["anchor", "offset", "±", "clear"]]
    for name, offset, stddev, clear in zip(ranges.seen.ids, model.offsets, ranges.stddevs, ranges.clear_shares()):
        if name not in calibration.left_out:
            rows.append([name, f"{offset:+.3f}", f"{stddev:.3f}", f"{clear:.0%}"])
    options.print_table(rows)
    scale = f"± {ranges.scale_stddev:.4f}" if ranges.scale_stddev else "(kept: this run cannot show it)"
    print(f"Metres; ± is one standard deviation. range_scale: {model.scale:.4f} {scale}.")
    print(f"Clear ranges scatter by {ranges.fit.errors.stddev:.3f} m.\n")


def _print_models(sample: ErrorSample, models: Mapping[str, FittedModel]) -> None:
    def row(name: str, errors: Array, gap: str) -> list[str]:
        return [name, *(f"{value:+.3f}" for value in np.percentile(errors, [5, 50, 95])), gap]

    fitted = [row(name, model.draws, f"{model.gap:.1%}") for name, model in models.items()]
    options.print_table([["error (m)", "5 %", "50 %", "95 %", "gap"], row("measured", sample.errors, ""), *fitted])
    print(
        f"{len(sample.errors):,} errors, worth {sample.independent:,.0f} independent ones: chance can leave a gap "
        f"of {sample.tolerance():.0%} between distribution functions."
    )
