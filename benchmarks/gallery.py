"""The README's strip of pictures: ``python -m benchmarks.gallery``.

Each picture is the stored output of a tutorial's cell tagged "gallery", so run the tutorials first.
"""

import base64
import io
import json
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parent.parent
# One title for each tagged cell, in the notebook's order.
TITLES = {
    "2_sparse_pca": ["Sparse PCA"],
    "7_registration_and_rotations": ["Robust registration"],
    "8_constraints_and_maps": ["Sphere packing", "Sparse clustering"],
    "9_colour_denoising": ["Colour denoising"],
}
CREDIT = "Photograph: danielbuechele, CC BY 2.0"


def pictures(name: str) -> list[Image.Image]:
    notebook = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8"))
    return [
        Image.open(io.BytesIO(base64.b64decode("".join(output["data"]["image/png"]))))
        for cell in notebook["cells"]
        if "gallery" in cell["metadata"].get("tags", [])
        for output in cell["outputs"]
        if "image/png" in output.get("data", {})
    ]


def main() -> None:
    panels = [
        panel
        for name, titles in TITLES.items()
        for panel in zip(titles, pictures(name), strict=True)
    ]
    figure = Figure((2.2 * len(panels), 2.55), layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        axes.imshow(picture)
        axes.set_title(title, fontsize=13)
        axes.set_axis_off()
    axes.text(0.5, 0, CREDIT, transform=axes.transAxes, ha="center", va="top", fontsize=6.5)

    drawn, output = io.BytesIO(), ROOT / "docs" / "figures" / "gallery.png"
    figure.savefig(drawn, dpi=180, bbox_inches="tight", pad_inches=0.06)
    # A palette keeps the file small.
    Image.open(drawn).convert("RGB").quantize(256, kmeans=1).save(output, optimize=True)
    print(f"{output.relative_to(ROOT)}: {output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
