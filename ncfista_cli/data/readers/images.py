"""Images as the columns of a matrix."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError, require_extra

SUFFIXES = {".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pbm", ".pnm", ".bmp", ".gif", ".tif", ".tiff", ".webp"}
# Pillow hands some other formats to external programs.
_FORMATS = ("PNG", "JPEG", "PPM", "BMP", "GIF", "TIFF", "WEBP")


def find_images(folder: Path) -> list[Path]:
    """The images in a folder and below it, without hidden files such as macOS's `._` companions."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    found, visited = [], set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        # A link may lead back to a folder that has been read.
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += [Path(parent, name) for name in files if not name.startswith(".")]
    if not (images := [path for path in found if path.suffix.lower() in SUFFIXES]):
        raise InputError(
            f"{folder}: holds no images ({', '.join(sorted(SUFFIXES))}); name other files one by one"
        )
    return images


def read_images(paths: list[Path], progress: Callable[[float], None]) -> tuple[Any, tuple[int, int]]:
    """A matrix with each image's grey values, row after row, as one column; and the images' shape."""
    require_extra("images", "reading images", "PIL")
    first = _pixels(paths[0])
    require(2 * first.nbytes * len(paths), f"a matrix of {len(paths):,} images like {paths[0]}")
    stack = np.empty((len(paths), *first.shape), first.dtype)
    for k, path in enumerate(paths):
        pixels = _pixels(path) if k else first
        if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"{path}: is {_described(pixels)}, but {paths[0]} is {_described(first)}; "
                "give all images one size and depth"
            )
        stack[k] = pixels
        progress((k + 1) / len(paths))
    return stack.reshape(len(paths), -1).T, first.shape


def _described(pixels: Any) -> str:
    return f"{pixels.shape[1]} x {pixels.shape[0]} pixels of {8 * pixels.itemsize} bits"


def _decoded(path: Path, other_byte: bool = False) -> tuple[Any, bool]:
    """The upright image, and whether it has 16 bits a colour, of which Pillow keeps one byte."""
    from PIL import Image, ImageOps

    # From a stream: Pillow maps a named file into memory, and then scrambles a TIFF that is turned.
    with path.open("rb") as stream, Image.open(stream, formats=_FORMATS) as image:
        require(32 * image.width * image.height, f"{path}: decoding {image.width} x {image.height} pixels")
        # A camera's JPEG may carry a preview as a second frame.
        if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
            raise InputError(f"{path}: has several frames; save each as a file of its own")
        is_deep = image.mode[0] not in "IF" and np.max(getattr(image, "tag_v2", {}).get(258, 8)) > 8
        n_swapped = 0
        for k, tile in enumerate(image.tile):
            mode, *rest = tile.args if isinstance(tile.args, tuple) else (tile.args,)
            if tile.codec_name.startswith("ppm") and rest and image.mode != "1":
                # Pillow would stretch the values from the file's maximum to the full range.
                is_deep, rest = image.mode != "I" and rest[-1] > 255, [65535 if image.mode == "I" else 255]
            elif image.mode[0] not in "IF" and re.search(";16[BLN]$", str(mode)):
                is_deep, n_swapped = True, n_swapped + mode.startswith("RGB")
                mode = mode[:-1] + ("L" if mode[-1] == "B" else "B") if other_byte else mode
            image.tile[k] = tile._replace(args=(mode, *rest) if isinstance(tile.args, tuple) else mode)
        if is_deep and n_swapped < len(image.tile):
            raise InputError(
                f"{path}: this layout of 16-bit channels would lose 8 bits; save it as 16-bit grey"
            )
        return ImageOps.exif_transpose(image), bool(is_deep)


def _grey(path: Path) -> Any:
    """The grey values. Colour becomes its luma, and white shows through what is transparent."""
    image, is_deep = _decoded(path)
    if image.mode[0] in "IF":
        return np.asarray(image)
    white: Any
    if is_deep:
        channels = 256.0 * np.asarray(image) + np.asarray(_decoded(path, other_byte=True)[0])
        grey, white = channels[..., :3] @ [0.299, 0.587, 0.114], np.uint16(65535)
        opacity = channels[..., 3] / white if image.mode == "RGBA" else 1.0
    elif image.has_transparency_data:
        channels = np.asarray(image.convert("RGBA").convert("LA"))
        grey, white, opacity = channels[..., 0], np.uint8(255), channels[..., 1] / 255
    else:
        return np.asarray(image.convert("L"))
    return np.rint(opacity * grey + (1 - opacity) * white).astype(white.dtype)


def _pixels(path: Path) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _grey(path)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: cannot be read as an image ({error}); replace or remove it") from None
