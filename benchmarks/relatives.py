"""What the options of PDC-RS and NL-means gain. Prints Markdown.

    python benchmarks/relatives.py

NL-means is measured on the first seven images of Set12, from the folder named by NLRIDGE_DATA.
"""

import os
from pathlib import Path

import numpy as np
from PIL import Image

import napari_nlridge as nlr

DISK_PSNR = 14.9
"""Of the noisy disk in the paper, which gives neither the disk's size nor its contrast."""


def psnr(result, clean, peak=255):
    return 10 * np.log10(peak**2 / np.mean(np.square(result.clip(0, peak) - clean)))


def start_table(title, *columns):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")


def print_row(label, scores):
    """`scores` is (images, columns)."""
    print(f"| {label} |", *(f"{x:.2f} |" for x in np.mean(scores, 0)), flush=True)


def disks():
    columns = ("No transformations", "Flips and quarter turns", "Small rotations too", "Gain")
    start_table("PDC-RS on a white disk (PSNR, mean of 3 noise draws)", "Radius", *columns)
    sigma = 255 / 10 ** (DISK_PSNR / 20)
    methods = (nlr.PDCRS(flips=False, angle=0), nlr.PDCRS(angle=0), nlr.PDCRS())
    for radius in (8, 16, 32):
        y, x = (np.indices((16 * radius,) * 2) + 0.5) / 4 - 2 * radius
        clean = 255 * (np.hypot(y, x) < radius).reshape(4 * radius, 4, -1, 4).mean((1, 3))
        scores = []
        for seed in range(3):
            noisy = np.random.default_rng(seed).normal(clean, sigma)
            row = [psnr(nlr.denoise(noisy, method, sigma=sigma), clean) for method in methods]
            scores.append([*row, row[-1] - row[0]])
        print_row(f"{radius} pixels", scores)


def iterations(images):
    counts = (1, 2, 3)
    start_table("NL-means, iterated (PSNR)", "Gaussian noise", *(f"{n} round(s)" for n in counts))
    for sigma in (15, 25, 50):
        scores = []
        for seed, clean in enumerate(images):
            noisy = np.random.default_rng(seed).normal(clean, sigma)
            results = (nlr.denoise(noisy, nlr.NLMeans(iterations=n), sigma=sigma) for n in counts)
            scores.append([psnr(result, clean) for result in results])
        print_row(f"σ = {sigma}", scores)


def other_laws(images):
    columns = ("Plain, at the mean variance", "Plain, after Anscombe or log", "Likelihood ratio")
    start_table("NL-means under other noise (PSNR)", "Noise", *columns, "The same, 2 rounds")
    for law, noisy_results, levels, unit in (
        ("poisson", under_shot_noise, (2, 10, 50), "Poisson, peak of {} photons"),
        ("gamma", under_speckle, (1, 4, 16), "Gamma, {} look(s)"),
    ):
        methods = [nlr.NLMeans(similarity=law, iterations=n) for n in (1, 2)]
        for level in levels:
            scores = [
                [psnr(x, clean) for x in noisy_results(clean, level, methods, seed)]
                for seed, clean in enumerate(images)
            ]
            print_row(unit.format(level), scores)


def under_shot_noise(clean, peak, methods, seed):
    gain = 255 / peak
    noisy = gain * np.random.default_rng(seed).poisson(clean / gain)
    yield nlr.denoise(noisy, "nl-means", sigma=np.std(noisy - clean))
    for method in ("nl-means", *methods):
        yield nlr.denoise(noisy, method, noise=nlr.NoiseModel(gain=gain, intercept=0.0))


def under_speckle(clean, looks, methods, seed):
    """The plain method is told the noise; the likelihood ratio measures the looks itself."""
    speckle = np.random.default_rng(seed).gamma(looks, 1 / looks, clean.shape)
    noisy, logs = np.maximum(clean, 1) * speckle, np.log(speckle)
    yield nlr.denoise(noisy, "nl-means", sigma=np.std(noisy - clean))
    yield np.exp(nlr.denoise(np.log(noisy), "nl-means", sigma=logs.std()) - logs.mean())
    for method in methods:
        yield nlr.denoise(noisy, method)


def main():
    files = sorted((Path(os.environ["NLRIDGE_DATA"]) / "Set12").glob("*.png"))[:7]
    images = [np.asarray(Image.open(file), float) for file in files]
    disks()
    iterations(images)
    other_laws(images)


if __name__ == "__main__":
    main()
