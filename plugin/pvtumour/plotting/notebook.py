"""What a notebook shows of the pictures and charts that we return."""

import io
import sys
from typing import Any

import numpy as np
from matplotlib.image import imsave


class Pixels(np.ndarray):
    """An image's array, which a notebook shows as the image."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any] | None:
        if self.ndim != 3 or self.shape[2] not in (3, 4) or self.dtype != np.uint8 or not self.size:
            return None  # something that was computed from it
        imsave(png := io.BytesIO(), np.ascontiguousarray(self), format="png")
        return {
            "image/png": png.getvalue(),
            "text/plain": f"<picture of {self.shape[1]} × {self.shape[0]} pixels>",
        }

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(np.ndarray)[()]  # sums and comparisons give plain arrays and numbers


def skip_as_result(figure: Any) -> None:
    """A figure that has just been shown would appear again as the value of the cell."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None or not hasattr(shell, "kernel"):
        return

    def show_again(*_: object) -> None:
        del figure._ipython_display_
        shell.events.unregister("post_run_cell", show_again)

    figure._ipython_display_ = lambda: None
    shell.events.register("post_run_cell", show_again)
