"""The 22 stage thresholds of OpenCV's Viola-Jones face detector.

The cascade is `haarcascade_frontalface_alt.xml` (Rainer Lienhart), from OpenCV's package. The
images are scikit-image's 100 faces and 100 backgrounds from Labeled Faces in the Wild.
"""

import functools
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

WINDOW = 20
_SIZES = range(WINDOW, 26)  # to which an image is scaled; every window of each is tried
_LEAST_CONTRAST = 10  # OpenCV rejects a window whose standard deviation is no higher
_ROUNDING = 1e-5  # which OpenCV takes off each threshold


class Cascade(NamedTuple):
    masks: np.ndarray  # [stumps, 20·20]; each stump's Haar feature
    splits: np.ndarray
    leaves: np.ndarray  # [stumps, 2]
    stages: np.ndarray  # [stumps]
    thresholds: np.ndarray  # [22]


def cascade_path() -> str:
    from cv2.data import haarcascades

    return haarcascades + "haarcascade_frontalface_alt.xml"


def _numbers(node: Any, path: str) -> list[list[float]]:
    return [[float(word) for word in found.text.split()] for found in node.iterfind(path)]


@functools.cache
def load_cascade() -> Cascade:
    root = ElementTree.parse(cascade_path())
    features = root.findall("cascade/features/_")
    masks = np.zeros((len(features), WINDOW, WINDOW))
    for mask, feature in zip(masks, features, strict=True):
        for *box, weight in _numbers(feature, "rects/_"):
            left, top, width, height = map(int, box)
            mask[top : top + height, left : left + width] += weight
    stumps = "cascade/stages/_/weakClassifiers/_/"
    nodes = np.array(_numbers(root, stumps + "internalNodes"))
    sizes = [len(stage) for stage in root.iterfind("cascade/stages/_/weakClassifiers")]
    return Cascade(
        masks.reshape(len(masks), -1)[nodes[:, 2].astype(int)],
        nodes[:, 3],
        np.array(_numbers(root, stumps + "leafValues")),
        np.repeat(np.arange(len(sizes)), sizes),
        np.ravel(_numbers(root, "cascade/stages/_/stageThreshold")) - _ROUNDING,
    )


def stage_sums(windows: np.ndarray) -> np.ndarray:
    """Of 8-bit windows [n, 20, 20]: [n, 22]. They do not depend on the thresholds."""
    cascade, inner = load_cascade(), windows[:, 1:-1, 1:-1].reshape(len(windows), -1)
    contrast = inner.std(axis=1)[:, None]
    features = windows.reshape(len(windows), -1) @ cascade.masks.T
    votes = np.where(features < cascade.splits * contrast * inner.shape[1], *cascade.leaves.T)
    sums = votes @ np.eye(len(cascade.thresholds))[cascade.stages]
    return np.where(contrast > _LEAST_CONTRAST, sums, -np.inf)


def windows_of(image: np.ndarray) -> np.ndarray:
    import cv2

    grey = np.round(255 * image).astype(np.uint8)
    scaled = [cv2.resize(grey, (size, size), interpolation=cv2.INTER_LINEAR) for size in _SIZES]
    views = [np.lib.stride_tricks.sliding_window_view(one, (WINDOW, WINDOW)) for one in scaled]
    return np.concatenate([view.reshape(-1, WINDOW, WINDOW) for view in views])


@functools.cache
def _images() -> tuple[np.ndarray, np.ndarray]:
    """The stage sums [image, window, stage], and which images are faces."""
    from skimage.data import lfw_subset

    sums = np.stack([stage_sums(windows_of(image)) for image in lfw_subset()])
    return sums, np.arange(len(sums)) < len(sums) // 2


class Detection:
    """One 4:1 split into training and test images. A face is found if any window passes."""

    def __init__(self, seed: int) -> None:
        self._sums, self._is_face = _images()
        faces, others = np.random.default_rng(seed).permuted(np.arange(200).reshape(2, -1), axis=1)
        self.training, self.test = np.r_[faces[:80], others[:80]], np.r_[faces[80:], others[80:]]
        self.default = load_cascade().thresholds
        # Lopsided, so that the centre of the box is not OpenCV's own setting.
        sums = self._sums[self.training].reshape(-1, len(self.default))
        spread = sums[np.isfinite(sums[:, 0])].std(axis=0)
        self.bounds = np.column_stack([self.default - 2 * spread, self.default + spread])

    def error(self, thresholds: np.ndarray, images: np.ndarray) -> float:
        """In per cent."""
        found = (self._sums[images] >= thresholds).all(axis=2).any(axis=1)
        return 100 * float(np.mean(found != self._is_face[images]))

    def observe(self, thresholds: np.ndarray, random: np.random.Generator) -> float:
        """The error on a random quarter of the training images."""
        return self.error(thresholds, random.choice(self.training, len(self.training) // 4, False))
