"""From images to a GIF or an MP4 file. An earlier file of that name stays until the new one is complete."""

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image

from pvtumour.store import files

# Players want this pixel format, and it wants even sides.
_MP4 = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -c:v libx264 -crf 18 -pix_fmt yuv420p -f mp4"


def write_gif(images: Iterator[np.ndarray], samples: Sequence[np.ndarray], target: Path, fps: float) -> None:
    """All frames take one palette, that of the `samples`, so that the colour bars do not flicker."""
    palette = Image.fromarray(np.vstack(samples)[:, :, :3]).quantize(method=Image.Quantize.MAXCOVERAGE)

    def indexed(image: np.ndarray) -> Image.Image:
        return Image.fromarray(image[:, :, :3]).quantize(palette=palette, dither=Image.Dither.NONE)

    # Pillow matches colours roughly. The background keeps its own, or it would show as a box on a page.
    background, colours = samples[0][:1, :1, :3], np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colours[np.asarray(indexed(background))] = background
    frames = [indexed(image) for image in images]
    for frame in frames:
        frame.putpalette(colours.tobytes())
    # A GIF counts in hundredths of a second, and viewers slow down whatever asks for fewer than two.
    duration = 10 * max(round(100 / fps), 2)
    first, *others = frames
    with files.replacing(target) as stream:
        first.save(stream, "GIF", save_all=True, append_images=others, duration=duration, loop=0)


def find_ffmpeg() -> str:
    try:
        from imageio_ffmpeg import get_ffmpeg_exe

        return get_ffmpeg_exe()
    except (ImportError, RuntimeError) as error:
        if installed := shutil.which("ffmpeg"):
            return installed
        raise ValueError(
            f'An MP4 file needs FFmpeg: run `pip install "pvtumour[video]"`, or write a GIF. ({error})'
        ) from error


def write_mp4(images: Iterator[np.ndarray], ffmpeg: str, target: Path, fps: float) -> None:
    first = next(images)
    draft = files.partial(target.absolute())
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {fps} -i -"
    command = [ffmpeg, *f"-y -v error {source} {_MP4}".split(), str(draft)]
    try:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
            assert encoder.stdin is not None
            for image in chain([first], images):
                try:
                    encoder.stdin.write(image[:, :, :3].tobytes())
                except OSError:  # a broken pipe, which Windows calls EINVAL. The encoder's message says more.
                    break
            complaint = encoder.communicate()[1].decode(errors="replace").strip()
        with files.writing(target):
            if encoder.returncode:
                raise OSError(complaint.splitlines()[-1] if complaint else "the encoder was stopped")
            files.rename(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
