"""Programs from statistics, signal processing, physics and graphs, in plain NumPy and xarray."""

from typing import Any

import numpy as np

from .inputs import Program, normal, uniform


def mixture() -> Program:
    """Expectation and maximisation for a mixture of Gaussians."""
    groups, width = 6, 16
    centres = 3 * normal(groups, width)
    x = normal(12_000, width) + np.tile(centres, (2000, 1))

    def run() -> Any:
        means, precisions = centres + 0.5, np.tile(np.eye(width), (groups, 1, 1))
        for _ in range(3):
            offsets = x[:, None] - means
            distances = np.einsum("ngi,gij,ngj->ng", offsets, precisions, offsets)
            scores = (np.linalg.slogdet(precisions)[1] - distances) / 2
            weights = np.exp(scores - scores.max(axis=1, keepdims=True))
            weights /= weights.sum(axis=1, keepdims=True)
            weights /= weights.sum(axis=0)
            means = weights.T @ x
            precisions = np.linalg.inv(np.einsum("ng,ngi,ngj->gij", weights, offsets, offsets))
        return precisions

    return run


def beamformer() -> Program:
    """The power by direction at an array of antennas, with Capon's method in each band."""
    bands, antennas, snapshots, directions = 64, 32, 256, 360
    parts = normal(2, antennas, snapshots, bands).astype(np.float32)
    signal = parts[0] + 1j * parts[1]
    phases = np.outer(np.arange(antennas), np.sin(np.linspace(-1.5, 1.5, directions)))
    steering = np.exp(1j * np.linspace(2, 3, bands)[:, None, None] * phases).astype(np.complex64)

    def run() -> Any:
        spectra = np.ascontiguousarray(np.fft.fft(signal).transpose(2, 0, 1))
        covariances = spectra @ spectra.conj().mT / snapshots
        filtered = np.linalg.inv(covariances) @ steering
        return 1 / np.vecdot(steering.mT, filtered.mT).real

    return run


def tensor_network() -> Program:
    """The expectation of a matrix product operator in a matrix product state."""
    sites, bond, spin, channels = 20, 96, 2, 5
    state = normal(sites, bond, spin, bond) / (bond * spin) ** 0.5
    operator = normal(sites, channels, spin, spin, channels) / channels**0.5

    def run() -> Any:
        left = np.ones((bond, channels, bond))
        for a, w in zip(state, operator, strict=True):
            left = np.tensordot(left, a, axes=(2, 0))
            left = np.tensordot(left, w, axes=((1, 2), (0, 2)))
            left = np.tensordot(a, left, axes=((0, 1), (0, 2))).transpose(0, 2, 1)
        return left

    return run


def kalman() -> Program:
    """A Kalman filter for each of many objects that move in space."""
    objects, steps = 2000, 20
    motion, sensor = np.eye(6) + 0.1 * np.eye(6, k=3), np.eye(3, 6)
    drift, noise = 0.01 * np.eye(6), 0.5 * np.eye(3)
    readings = normal(steps, objects, 3, 1).cumsum(axis=0)

    def run() -> Any:
        x, p = np.zeros((objects, 6, 1)), np.tile(np.eye(6), (objects, 1, 1))
        for z in readings:
            x, p = motion @ x, motion @ p @ motion.T + drift
            gain = p @ sensor.T @ np.linalg.inv(sensor @ p @ sensor.T + noise)
            x, p = x + gain @ (z - sensor @ x), p - gain @ sensor @ p
        return x

    return run


def reachability() -> Program:
    """How many nodes of a sparse directed graph each one reaches, by repeated squaring."""
    nodes = 400
    edges = (uniform(nodes, nodes) < 1.5 / nodes) | np.eye(nodes, dtype=bool)

    def run() -> Any:
        reached = edges
        while ((further := reached @ reached) != reached).any():
            reached = further
        return reached.sum(axis=1)

    return run


def climate() -> Program:
    """Weighted means of a field on the globe, and its projection on some patterns."""
    import xarray as xr

    field = xr.DataArray(normal(365, 90, 180), dims=("time", "lat", "lon"))
    patterns = xr.DataArray(normal(20, 90, 180), dims=("mode", "lat", "lon"))
    area = xr.DataArray(np.cos(np.linspace(-1.55, 1.55, 90)), dims="lat")

    def run() -> Any:
        anomaly = field - field.weighted(area).mean(("lat", "lon"))
        return xr.dot(anomaly, patterns * area, dim=("lat", "lon")).to_numpy()

    return run
