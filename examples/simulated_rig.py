"""Drive the simulated rig from Python

The simulated camera, filter wheel, stage and lamp have the same methods as real devices. This
script first operates them directly, to photograph a phantom. It then hands them to `record_scan`,
which records a session file, and reads the frames back from that file.
"""

import matplotlib.pyplot as plt
import numpy as np

from acquisition import record_scan
from hardware_sims import SimulatedRig

rig = SimulatedRig("cylinder", mesh_size_mm=1.5)
print("Filters:", rig.filters)

# Operate the devices directly. Their clock is simulated, so cooling takes no real time.
with rig:
    rig.camera.set_binning(8)
    rig.camera.cool_to(-110)
    rig.wheel.select(2)
    rig.stage.turn_to(45)
    rig.settle()
    rig.lamp.set_level(1)
    photograph = rig.camera.expose(0.1, open_shutter=True)
    rig.lamp.switch_off()
    print(f"Photographed at {rig.stage.angle_deg():g} degrees, {rig.camera.temperature_c():.1f} °C")

# Record dark frames, and then two bands at three angles.
session = record_scan(
    "session.h5",
    rig.camera,
    rig.wheel,
    rig.stage,
    filters=rig.filters,
    angles_deg=[0, 90, 180],
    exposures_s={"575-625": 20, "675-725": 20},
    binning=8,
    temperature_c=-110,
)
print(f"{session.path} holds {len(session.records)} frames")

darks = [session.pixels(slot) for slot, record in session.records.items() if record.kind == "dark"]
lights = {slot: record for slot, record in session.records.items() if record.kind == "light"}
signals = {slot: session.pixels(slot) - np.median(darks, axis=0) for slot in lights}
peak = max(np.percentile(signal, 99.9) for signal in signals.values())

layout = [["photograph", *list(lights)[band::2]] for band in (0, 1)]
figure, axes = plt.subplot_mosaic(layout, figsize=(10, 4.6), layout="constrained")
axes["photograph"].imshow(photograph, cmap="gray")
axes["photograph"].set_title("With the lamp on")
for slot, record in lights.items():
    image = axes[slot].imshow(signals[slot], cmap="magma", vmin=0, vmax=peak)
    axes[slot].set_title(f"{record.band} nm at {record.angle_deg:g}°")
figure.colorbar(image, ax=[axes[slot] for slot in lights], label="Counts above the dark frame")
figure.supxlabel("Column (pixels)")
figure.supylabel("Row (pixels)")
figure.savefig("simulated_rig.png", dpi=100)
