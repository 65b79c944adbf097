"""From frames to a window, a picture or an animation."""

import math
import os
import subprocess
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from imageio_ffmpeg import get_ffmpeg_exe
from matplotlib.image import imsave

from pvtumour.mesh.organ.images import VoxelImage
from pvtumour.plotting import ranges as colour_ranges
from pvtumour.plotting.opengl import is_headless, require_opengl
from pvtumour.plotting.scene import Scene
from pvtumour.plotting.targets import ANIMATIONS, PICTURES, checked_target
from pvtumour.progress import progress_bar
from pvtumour.store import files

# A GIF's one palette is chosen from all its frames, which the encoder holds until then.
MOST_GIF_FRAMES = 500
_ENCODERS = {
    ".gif": "-filter_complex split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none -f gif",
    # Players want this pixel format, and it wants even sides.
    ".mp4": "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -c:v libx264 -crf 18 -pix_fmt yuv420p -f mp4",
}


@dataclass(frozen=True)
class Frames:
    """A series to draw: its times, the grid at any of them, and the scans that it started from."""

    times: np.ndarray
    at: Callable[[float], pv.UnstructuredGrid]
    scans: Mapping[str, VoxelImage]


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
    return result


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
    require_opengl()
    times = frames.times
    if target.suffix.lower() == ".gif" and len(times) > MOST_GIF_FRAMES:
        times = np.append(times[: -1 : math.ceil((len(times) - 1) / (MOST_GIF_FRAMES - 1))], times[-1])

    def visit(activity: str) -> Iterator[pv.UnstructuredGrid]:
        with progress_bar(activity, times[-1], progress) as reached:
            for time in times:
                yield frames.at(time)
                reached(time)

    if chosen.keys() != set(colour_ranges.FIELDS):
        chosen = colour_ranges.covering(visit("Finding ranges")) | chosen
    scene = Scene(frames.at(times[0]), frames.scans, chosen, window_size, off_screen=True)
    decimals = _decimals(times)

    def images() -> Iterator[np.ndarray]:
        for frame in visit("Drawing"):
            scene.show(frame, decimals)
            yield scene.pixels()

    with closing(scene.plotter):
        _encode(images(), target, fps)
    return target


def _encode(images: Iterator[np.ndarray], target: Path, fps: float) -> None:
    """An earlier file of that name stays until the new one is complete."""
    first = next(images)
    draft = files.partial(target.absolute())
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {fps} -i -"
    command = [get_ffmpeg_exe(), *f"-y -v error {source} {_ENCODERS[target.suffix.lower()]}".split(), draft]
    try:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
            assert encoder.stdin is not None
            with suppress(BrokenPipeError):  # its own message says more
                for image in chain([first], images):
                    encoder.stdin.write(image[:, :, :3].tobytes())
            complaint = encoder.communicate()[1].decode(errors="replace").strip()
        with files.writing(target):
            if encoder.returncode:
                raise OSError(complaint.splitlines()[-1] if complaint else "the encoder was stopped")
            files.rename(draft, target)
    finally:
        draft.unlink(missing_ok=True)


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
