"""The plain forms in PyTorch, beside the tuned kernels and beside ``grid_sample``.

Run ``python -m benchmarks.portable`` with the ``torch`` extra. Its parts are ``grid_sample``,
``operators``, ``memory`` and ``solvers``. With ``--device cuda``, the plain forms and
``grid_sample`` run on a GPU, while the kernels stay on the CPU with their arrays.
"""

import argparse
import itertools

import numpy as np
import torch

import radonops as ro
from benchmarks.timing import error, race, report
from radonops.autodiff import to_torch
from radonops.solvers import tikhonov, total_variation

N, BATCH = 256, 8
CPU = torch.device("cpu")


def parallel_beam(n):
    return ro.ParallelBeam(np.arange(n) * np.pi / n, n)


def finished(result):
    """A GPU works in the background, so a timing has to wait for it."""
    if not result.is_cpu:
        torch.accelerator.synchronize(result.device)
    return result


def torch_pair(layer, x, y, device=CPU):
    """A forward pass from the array `x`, and a backward pass from the array `y`."""
    x, y = torch.from_numpy(x).to(device).requires_grad_(), torch.from_numpy(y).to(device)
    return lambda: finished(torch.autograd.grad(layer(x), x, y)[0])


def grid_sample_projector(geometry, device):
    """Rotate and sum. For speed, the grids are made once and the images go in as channels."""
    cos, sin = (torch.tensor(f(geometry.angles)).float()[:, None, None] for f in (np.cos, np.sin))
    n = geometry.n_detectors
    t = (torch.arange(n) - (n - 1) / 2) * 2 / n
    s = t[:, None]
    grids = torch.stack([t * cos - s * sin, -(t * sin + s * cos)], dim=-1).to(device)
    views_at_once = 2 * torch.get_num_threads() if device == CPU else 64

    def project(x):
        views = [
            torch.nn.functional.grid_sample(
                x.expand(len(part), -1, -1, -1), part, align_corners=False
            ).sum(2)
            for part in grids.split(views_at_once)
        ]
        return torch.cat(views).transpose(0, 1)

    return project


def grid_sample(device):
    geometry, blobs = parallel_beam(N), ro.phantoms.points(N, 100, width=2.0)
    R, exact = ro.RadonTransform(geometry), blobs.sinogram(geometry)
    layers = {
        "plain form": (to_torch(ro.portable(R)), device),
        "kernels on the CPU": (to_torch(R), CPU),
        "grid_sample": (grid_sample_projector(geometry, device), device),
    }
    for batch in BATCH, 1:
        x, y = (np.tile(each.astype(np.float32), (batch, 1, 1)) for each in (blobs.image(N), exact))
        contestants = {}
        for name, (layer, place) in layers.items():
            off = error(layer(torch.from_numpy(x).to(place))[0].numpy(force=True), exact)
            contestants[f"{name}, error {off:.0e}"] = torch_pair(layer, x, y, place)
        report(f"RadonTransform, {N} views, {batch} × {N}² in float32", race(contestants, 5))


def operators(device):
    distances = {"source_distance": 2 * N, "detector_distance": 4 * N}
    fan = ro.FanBeam(np.arange(2 * N) * np.pi / N, N, **distances)
    offsets, slownesses = 10.0 * np.arange(N), np.linspace(-2e-4, 2e-4, N)
    for title, op in {
        "RadonTransform": ro.RadonTransform(parallel_beam(N)),
        "FilteredBackprojection": ro.FilteredBackprojection(parallel_beam(N)),
        "RadonTransform of a fan": ro.RadonTransform(fan),
        "FilteredBackprojection of a fan": ro.FilteredBackprojection(fan),
        "ADRT": ro.ADRT(N),
        "PseudopolarFT": ro.PseudopolarFT(N),
        "SlantStack": ro.SlantStack(N),
        "TauP": ro.TauP(0.004 * np.arange(N), offsets, slownesses),
    }.items():
        x = np.random.default_rng(0).standard_normal((BATCH, *op.dims), np.float32)
        kernels, plain = to_torch(op), to_torch(ro.portable(op))
        y = kernels(torch.from_numpy(x)).numpy()
        off = error(plain(torch.from_numpy(x).to(device)).numpy(force=True), y)
        contestants = {
            "kernels on the CPU": torch_pair(kernels, x, y),
            f"plain form, which differs by {off:.0e}": torch_pair(plain, x, y, device),
        }
        report(f"{title}, {BATCH} × {N}² in float32", race(contestants, 7))


def peak_of_tensors(run, device):
    """The most bytes that PyTorch holds at one time for `run`, beyond what it held before."""
    if device != CPU:
        before = torch.accelerator.memory_allocated(device)
        torch.accelerator.reset_peak_memory_stats(device)
        run()
        return torch.accelerator.max_memory_allocated(device) - before
    with torch.profiler.profile(profile_memory=True) as profile:
        run()
    events = sorted(profile.profiler.kineto_results.events(), key=lambda event: event.start_ns())
    return max(itertools.accumulate(e.nbytes() for e in events if e.name() == "[memory]"))


def memory(device):
    lines = ["\nPeak memory of RadonTransform's first pass, tables included, for N views of N²"]
    for n in 128, 256, 512, 1024:
        R, ones = ro.RadonTransform(parallel_beam(n)), np.ones((1, n, n), np.float32)
        layer = to_torch(ro.portable(R))
        first, later = (
            peak_of_tensors(torch_pair(layer, ones, ones, device), device) for _ in range(2)
        )
        sizes = f"{first / 1e6:7.1f} MB, or {first / n**2:.0f} N² bytes"
        lines.append(f"  N = {n:<5}{sizes}; a later pass adds {later / n**2:.0f} N² to the tables")
    print(*lines, sep="\n")  # at the end, since the profiler prints too


def solvers(device):
    R = ro.RadonTransform(parallel_beam(N), dtype="float32")
    y = ro.phantoms.poisson_noise(R @ ro.phantoms.shepp_logan(N).image(N), dose=1e4)
    A, data = ro.portable(R), torch.tensor(y, dtype=torch.float32, device=device)
    for solver, lam in (tikhonov, 50.0), (total_variation, 20.0):
        off = error(solver(A, data, lam).x.numpy(force=True), solver(R, y, lam).x)
        contestants = {
            "kernels on the CPU": lambda solver=solver, lam=lam: solver(R, y, lam),
            f"plain form, which differs by {off:.0e}": (
                lambda solver=solver, lam=lam: finished(solver(A, data, lam).x)
            ),
        }
        report(f"{solver.__name__}, {N}² in float32", race(contestants, 5, warm=True))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (grid_sample, operators, memory, solvers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--device", type=torch.device, default=CPU)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.device)
