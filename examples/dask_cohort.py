"""A cohort on a Dask cluster.

Two simulated animals, one of them treated, are each imaged on three days. `bltomo.reconstruct`
sends the six measurements to a Dask cluster, and fits each animal's doubling time. The cluster here
is local, and a cylinder of tissue stands in for the mouse. A real cluster works in the same way, if
its workers have bltomo and see the files at the same paths.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster

import bltomo

DOUBLING_DAYS = {"control": 3.0, "treated": 8.0}
DAYS = np.array([0, 5, 10])
STUDY = """
spectrum = { "625-675" = 0.43 }
measurement.exitance = "tumour.csv"  # each row of the cohort table replaces this

[subject]
phantom.cylinder = { centre_mm = [0, 0, 0], radius_mm = 8, height_mm = 16 }
optics = "optics.csv"
"""


def write_cohort():
    Path("optics.csv").write_text(
        "label,tissue,band_nm,mua_per_mm,musp_per_mm\n1,muscle,625-675,0.01,1.0\n"
    )
    # The data are simulated on a finer mesh, and by another light model, than the reconstruction's.
    Path("truth.toml").write_text(STUDY + "size_mm = 1.1")
    Path("study.toml").write_text(STUDY + "size_mm = 2")
    tumour = bltomo.GlowingBall(position_mm=(3, 1, 0), radius_mm=1, power_nw=1)
    bltomo.simulate("truth.toml", "tumour.csv", sources=[tumour], model="sp3")
    points_mm, exitance = np.hsplit(np.loadtxt("tumour.csv", delimiter=",", skiprows=1), [3])

    random, rows = np.random.default_rng(0), ["file,measurement,subject,day"]
    for animal, doubling_days in DOUBLING_DAYS.items():
        for day in DAYS:
            # Exitance is proportional to power, so one simulation serves for every day.
            noisy = 2 ** (day / doubling_days) * exitance + random.normal(0, 2e-5, exitance.shape)
            name, header = f"{animal}-{day}.csv", "x_mm,y_mm,z_mm,625-675"
            np.savetxt(name, np.c_[points_mm, noisy], delimiter=",", header=header, comments="")
            rows.append(f"study.toml,{name},{animal},{day}")
    Path("cohort.csv").write_text("\n".join(rows))


if __name__ == "__main__":  # each worker process imports this file, and must not run the rest
    write_cohort()
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any free port, and not 8787
    )
    with cluster, Client(cluster) as client:
        cohort = bltomo.reconstruct(
            ["cohort.csv"], "results", model="diffusion", report=False, executor=client
        )
    if cohort.failures:  # a measurement that fails raises no error of its own
        raise SystemExit(cohort.failures[0].error)

    figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for course, colour in zip(cohort.courses, ("C0", "C1"), strict=True):
        name, growth = course.subject, course.growth
        print(f"{name}: doubles in {growth.doubling_days:.1f} days (true: {DOUBLING_DAYS[name]})")
        power_nw = [outcome.power_nw() for outcome in course.outcomes]
        sd_nw = [outcome.total("power_sd_nw") for outcome in course.outcomes]
        axes.plot(DAYS, 2 ** (DAYS / DOUBLING_DAYS[name]), colour, label=f"{name}, true")
        axes.errorbar(DAYS, power_nw, sd_nw, fmt=f"{colour}o", label=f"{name}, reconstructed ± sd")
    axes.set(xlabel="Day", ylabel="Source power (nW)", yscale="log", title="Tumour growth")
    axes.set_yticks([1, 2, 5, 10], ["1", "2", "5", "10"])
    axes.legend(frameon=False)
    figure.savefig("dask_cohort.png", dpi=130)
