"""The sizes and places from which the built-in mouse is drawn, in mm.

They are rounded measurements of the 28 g nude mouse that Dogdas, Stout, Chatziioannou and Leahy
(2007) published as Digimouse. That atlas has no bowel; ours fills the free part of the abdomen.

The mouse lies prone. Its left is +x, its back is +y, and its nose is +z.
"""

import numpy as np

_TISSUES = "muscle bone brain heart lung liver spleen kidney stomach bowel"
NAMES = dict(enumerate(_TISSUES.split(), start=1))
LABELS = {name: label for label, name in NAMES.items()}

# z, the half-width, and the heights of the belly, the widest part and the back.
SECTIONS_MM = np.array(
    [
        (-43.0, 0.3, -1.0, -0.5, 0.0),
        (-41.5, 3.2, -5.5, -2.5, 1.8),
        (-39.0, 7.0, -8.0, -4.5, 2.8),
        (-35.0, 10.5, -8.8, -5.0, 4.8),
        (-28.0, 13.0, -8.6, -4.0, 7.4),
        (-20.0, 14.2, -8.4, -3.0, 9.0),
        (-12.0, 14.2, -8.4, -1.5, 10.3),
        (-4.0, 12.4, -7.9, -1.5, 10.5),
        (2.0, 10.2, -7.4, -1.5, 10.0),
        (8.0, 8.9, -7.1, -1.5, 9.4),
        (14.0, 9.0, -7.0, -2.5, 7.8),
        (20.0, 8.2, -6.4, -2.0, 7.0),
        (25.0, 7.7, -6.6, -1.5, 6.8),
        (29.0, 7.0, -8.2, -2.0, 5.7),
        (33.0, 5.8, -9.0, -3.0, 3.3),
        (37.0, 3.9, -8.7, -4.5, 0.2),
        (41.0, 2.5, -8.1, -6.0, -3.8),
        (43.0, 1.3, -7.6, -6.6, -5.4),
        (43.8, 0.2, -6.9, -6.7, -6.5),
    ]
)

# z, the height of the vertebral column's axis, and its radius.
SPINE_MM = np.array(
    [
        (-42, 0.0, 0.9),
        (-33, 1.6, 1.2),
        (-22, 4.0, 1.5),
        (-12, 7.0, 1.6),
        (-5, 8.4, 1.5),
        (1, 6.8, 1.4),
        (7, 3.2, 1.3),
        (13, 0.2, 1.3),
        (17, 0.6, 1.5),
        (21, 1.6, 1.6),
    ]
)

# z, and the least depth of the organs. It is greater within the ribs.
BODY_WALL_MM = np.array([(-5, 0.8), (0, 2.0), (12, 2.0), (18, 0.8)])

# Each ellipsoid has a centre, semi-axes, and a pitch in degrees that lowers its front.
BRAIN_MM = (((0, 2.2, 26.5), (4.8, 3.3, 6.3), 18), ((0, 0.6, 33), (1.6, 1.4, 2), 25))
THORAX_MM = (-0.8, 1.0, 3.0), (6.9, 5.9, 9.6), 20
DIAPHRAGM_MM = (-0.5, 0, -5.5), (15, 13, 9.3), 0
HEART_MM = (0.9, -2.4, 7), (4.3, 2.9, 4.6), 0
LIVER_MM = (
    ((-0.7, 1.0, -1.2), (9.4, 7.1, 5.0), 0),
    ((-7.6, 2.0, -5.2), (5.6, 6.0, 5.8), 0),
    ((1.0, -5.0, -5.5), (11.5, 1.9, 7.0), 0),
)
HILUM_MM = (-2.0, -2.2, -10.0), (14.0, 2.8, 5.6), 0  # the gap between the liver's lobes
STOMACH_MM = (6.6, 2.0, -6.0), (3.9, 4.0, 3.6), 0
KIDNEYS_MM = (((-6.5, 4.4, -11.3), (3.5, 3.2, 5.3), 0), ((5.0, 4.8, -12.7), (3.6, 3.2, 5.2), 0))
SPLEEN_MM = ((3.8, 6.8, -6.2), (8.4, 4.8, -8.2), (10.8, 1.0, -9.4), (11.2, -3.0, -10.6)), 1.6
ABDOMEN_MM = (0, -2.2, -15.0), (11.0, 5.2, 11.5), 0

# The joints of the left limbs, each with the radius of the flesh around it.
SHOULDER_MM, ELBOW_MM = ((4.5, -1.0, 18), 3.4), ((11.5, -4.8, 16.5), 3.0)
FOREARM_MM, WRIST_RADIUS_MM = 17.0, 1.7
HIP_MM, KNEE_MM = ((4.0, 0.5, -29), 5.0), ((12.3, -5.0, -28), 3.8)
SHIN_MM, ANKLE_RADIUS_MM = 15.0, 1.8
PELVIS_MM = (3.0, 3.3, -22), (2.6, 1.5, -29), (3.2, -1.5, -34)
SCAPULA_MM = (4.5, -0.5, 18), (4.0, 4.3, 11)
JAW_MM = (4.2, -2.5, 26), (3.0, -5.8, 30), (0.8, -6.8, 37)
SNOUT_MM = (0, -1.8, 32.5), (0, -4.6, 39.5)
STERNUM_MM = (0, -4.8, 15), (0, -5.8, 3)
RIBS_FROM_MM, RIBS_TO_MM, RIB_PITCH_MM = -5.0, 11.0, 1.7
