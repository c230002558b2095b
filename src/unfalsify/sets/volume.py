"""The volume of a polytope, summed over its faces.

A face of dimension k is a union of pyramids, with one of its vertices as their apex and its own facets as their bases,
so its volume is the sum of height times base over k. A triangulation has far more parts than there are faces, and Qhull
cannot always make one, since the many vertices of a facet lie in one plane.

The faces come from the hull of the normals, which Qhull joggles until it is made of simplices. Each simplex is a vertex
here, and each subset of its planes is a face. The vertices are then put back on the true planes. One that lies on more
planes than it needs comes several times, and the faces between those have no volume.
"""

import numpy as np

from .._util.arrays import Array, Indices, quotient

_PARALLEL = 1e-5  # a relative singular value below which planes do not say where they meet


def simple_corners(rows: Array) -> tuple[Array, Indices]:
    """The vertices of the bounded set rows @ w <= 1, each with as many of its planes as there are dimensions."""
    from scipy.spatial import ConvexHull

    hull = ConvexHull(rows, qhull_options="QJ")
    corners = hull.equations[:, :-1] / -hull.equations[:, -1:]
    meeting = rows[hull.simplices]
    corners += (np.linalg.pinv(meeting, _PARALLEL) @ (1 - meeting @ corners[:, :, None]))[:, :, 0]
    return corners, np.sort(hull.simplices, axis=1)


def volume_of(rows: Array) -> float:
    """Of the bounded set rows @ w <= 1."""
    dim = rows.shape[1]
    # Each face has its planes, its lowest-numbered vertex as apex, its volume, and orthonormal directions along it.
    corners, planes = simple_corners(rows)
    apexes = np.arange(len(corners))
    volumes, directions = np.ones(len(corners)), np.zeros((len(corners), 0, dim))
    for k in range(1, dim + 1):
        bases = np.tile(np.arange(len(planes)), planes.shape[1])
        fewer = np.concatenate([np.delete(planes, left_out, axis=1) for left_out in range(planes.shape[1])])
        planes, faces = np.unique(fewer, axis=0, return_inverse=True)
        faces, tips = faces.ravel(), np.full(len(planes), len(corners))
        np.minimum.at(tips, faces, apexes[bases])
        rises = corners[tips[faces]] - corners[apexes[bases]]
        for along in directions.transpose(1, 0, 2):
            rises -= along[bases] * np.einsum("ij,ij->i", along[bases], rises)[:, None]
        heights = np.linalg.norm(rises, axis=1)
        pyramids = heights * volumes[bases] / k
        order = np.lexsort((-pyramids, faces))
        largest = order[np.searchsorted(faces[order], np.arange(len(planes)))]
        upright = rises[largest] * quotient(1.0, heights[largest])[:, None]
        directions = np.concatenate([directions[bases[largest]], upright[:, None]], axis=1)
        apexes, volumes = tips, np.bincount(faces, pyramids).astype(float)
    return float(volumes[0])
