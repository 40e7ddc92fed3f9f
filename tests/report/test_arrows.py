"""Arrows show a current's direction, and leave its colour to be seen."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from scipy.spatial.distance import pdist

from diffmom._report.charts import GeometryChart
from diffmom._report.figures import draw


def test_arrows_cover_under_half_of_a_wire():
    angles = np.linspace(0, 2 * np.pi, 97)
    ring = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    chart = GeometryChart(
        segments=np.stack([ring[:-1], ring[1:]], axis=1),
        segment_currents=np.ones(96),
        arrows=np.diff(ring, axis=0),
    )
    (arrows,) = (c for c in draw(chart, Figure().subplots()).collections if isinstance(c, Quiver))
    assert len(arrows.XY) >= 8 and pdist(arrows.XY).min() > 2 / arrows.scale
