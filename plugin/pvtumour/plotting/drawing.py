"""From frames to a window, a picture or an animation."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.image import imsave

from pvtumour.mesh.organ.images import Image
from pvtumour.plotting import encoding
from pvtumour.plotting import ranges as colour_ranges
from pvtumour.plotting.labels import fields_of
from pvtumour.plotting.notebook import Pixels
from pvtumour.plotting.opengl import is_headless, require_opengl
from pvtumour.plotting.scene import Scene
from pvtumour.plotting.targets import ANIMATIONS, PICTURES, checked_target
from pvtumour.progress import progress_bar
from pvtumour.store import files

MOST_GIF_FRAMES = 500  # the encoder holds them all


@dataclass(frozen=True)
class Frames:
    """A series to draw: its times, the grid at any of them, and the scans that it started from."""

    times: np.ndarray
    at: Callable[[float], pv.UnstructuredGrid]
    scans: Mapping[str, Image]


def plot(
    frames: Frames,
    time: float,
    screenshot: str | os.PathLike[str] | None,
    ranges: Mapping[str, Sequence[float]] | None,
    window_size: Sequence[int] | None,
    off_screen: bool | None = None,
    **options: Any,
) -> Any:
    """Show one time in a window, or write it to a picture file."""
    target = None if screenshot is None else checked_target(screenshot, PICTURES)
    chosen = colour_ranges.checked(ranges)
    _check_size(window_size)
    require_opengl()
    frame, first = frames.at(time), frames.at(frames.times[0])
    chosen = colour_ranges.foreseen(first) | chosen
    scene = Scene(first, frames.scans, chosen, window_size, bool(target) or off_screen)
    if is_headless() and not scene.plotter.off_screen:
        scene.plotter.off_screen = True
        warnings.warn("There is no display for a window. Give screenshot='picture.png'.", stacklevel=3)
    scene.show(frame, _decimals([*frames.times[:2], frame.field_data["TimeValue"][0]]))
    result = scene.plotter.show(screenshot=bool(target), **options)
    if target:
        with files.replacing(target) as stream:
            imsave(stream, scene.plotter.last_image, format=target.suffix[1:].lower())
    return result.view(Pixels) if isinstance(result, np.ndarray) else result


def animate(
    frames: Frames,
    path: str | os.PathLike[str],
    fps: float,
    ranges: Mapping[str, Sequence[float]] | None,
    window_size: Sequence[int] | None,
    progress: bool,
) -> Path:
    """Write all frames to a GIF or MP4 file."""
    target = checked_target(path, ANIMATIONS)
    chosen = colour_ranges.checked(ranges)
    _check_size(window_size)
    if not (isinstance(fps, Real) and 0.1 <= float(fps) <= 120):
        raise ValueError(f"fps must be a number from 0.1 to 120, not {fps!r}.")
    ffmpeg = encoding.find_ffmpeg() if target.suffix.lower() == ".mp4" else None
    require_opengl()
    times = frames.times
    if not ffmpeg and len(times) > MOST_GIF_FRAMES:
        times = np.append(times[: -1 : math.ceil((len(times) - 1) / (MOST_GIF_FRAMES - 1))], times[-1])

    def visit(activity: str) -> Iterator[pv.UnstructuredGrid]:
        with progress_bar(activity, times[-1], progress) as reached:
            for time in times:
                yield frames.at(time)
                reached(time)

    first = frames.at(times[0])
    if not chosen.keys() >= set(fields_of(first)):
        chosen = colour_ranges.covering(visit("Finding ranges")) | chosen
    scene = Scene(first, frames.scans, chosen, window_size, off_screen=True)
    decimals = _decimals(times)

    def image(frame: pv.UnstructuredGrid) -> np.ndarray:
        scene.show(frame, decimals)
        return scene.pixels()

    with closing(scene.plotter):
        images = map(image, visit("Drawing"))
        if ffmpeg:
            encoding.write_mp4(images, ffmpeg, target, fps)
        else:
            samples = [image(frames.at(times[index])) for index in (0, len(times) // 2, -1)]
            encoding.write_gif(images, samples, target, fps)
    return target


def _check_size(window_size: Any) -> None:
    if window_size is not None and not (
        np.shape(window_size) == (2,)
        and all(isinstance(side, Integral) and 100 <= int(side) <= 8192 for side in window_size)
    ):
        raise ValueError(
            f"A window's size is a width and a height of 100 to 8192 pixels, not {window_size!r}."
        )


def _decimals(times: Iterable[float]) -> int:
    """As many as show these times to four digits of the smallest, so that the label keeps its width."""
    positive = np.array([time for time in times if time > 0] or [1.0])
    most = max(0, 3 - math.floor(math.log10(positive.min())))
    return next(
        (places for places in range(most) if np.allclose(positive.round(places), positive, 1e-9, 0)), most
    )
