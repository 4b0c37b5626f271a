"""Imports matplotlib, so `canvas` loads it late."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that a notebook shows even if pyplot has not yet taught it how."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
