"""Write your own driver

A driver is a subclass of one of the device interfaces in `acquisition`. Once it is registered, a
rig file can name it, and its constructor's arguments become keys of that file. This stage has no
hardware behind it, so it works out its angle from the time; yours would talk to a controller. It
runs in a scan beside the simulated camera.
"""

import re
import time

import matplotlib.pyplot as plt
import numpy as np

import bltomo
from acquisition import RotationStage

readings = []


class AcmeStage(RotationStage):
    def __init__(self, port: str, speed_deg_per_s: float = 90):
        self.port, self.speed_deg_per_s = port, speed_deg_per_s
        self.times_s, self.angles_deg = [0, 0], [0, 0]  # the two ends of the latest move

    def connect(self):
        return "Acme R-1, serial number 42"  # open self.port here, and move nothing

    def disconnect(self):
        pass

    def senses_its_angle(self):
        return True

    def home(self):
        self.turn_to(0)

    def turn_to(self, angle_deg):
        now_s, here_deg = time.monotonic(), self.angle_deg()
        self.times_s = [now_s, now_s + abs(angle_deg - here_deg) / self.speed_deg_per_s]
        self.angles_deg = [here_deg, angle_deg]

    def is_moving(self):
        return self.angle_deg() != self.angles_deg[1]

    def angle_deg(self):
        now_s = time.monotonic()
        readings.append((now_s, np.interp(now_s, self.times_s, self.angles_deg)))
        return readings[-1][1]

    def stop(self):
        self.turn_to(self.angle_deg())


bltomo.register_driver("acme-stage", AcmeStage)

# Start from the simulated rig, and replace its stage. Coarse settings keep this example quick.
rig = bltomo.init("lab", phantom="thorax") / "rig.toml"
table = '[stage]\ndriver = "acme-stage"\nport = "COM7"\nspeed_deg_per_s = 400'
text = re.sub(r"\[stage\]\ndriver = .*", table, rig.read_text())
text = text.replace("binning = 4", "binning = 8").replace("seed = 0", "mesh_size_mm = 2")
rig.write_text(text.replace("exposure_s = 15", "exposure_s = 4"))

for finding in bltomo.check(rig):
    print(f"{finding.device}: {', '.join(finding.problems or finding.facts)}")
bltomo.calibrate(rig, "lab/calibration.h5", report=False)
readings.clear()
session = bltomo.scan("lab/study.toml", "lab/session.h5", rig=rig, calibration="lab/calibration.h5")
print(
    "Recorded at", [r.angle_deg for r in session.records.values() if r.kind == "light"], "degrees"
)

times_s, angles_deg = np.transpose(readings)
figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
axes.plot(times_s - times_s[0], angles_deg, ".-")
axes.set(title="Every reading of the stage during the scan", xlabel="Time (s)", ylabel="Angle (°)")
figure.savefig("own_driver.png", dpi=100)
