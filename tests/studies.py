"""A small IVIS study with a known answer: two cages, whose mice all have a steady glow too."""

import numpy as np

from tests.animals import write_mice

HEAD_MM, ABDOMEN_MM, STEADY = 27, -12, 2e7
DAYS, RATES = (0, 7, 14, 21), {"vehicle": 0.15, "drug": -0.05}
SLOTS_MM = (-54, -18, 18)


def write_study(folder):
    """Vehicle 2 dies on day 18, drug 1's injection fails on day 14, and vehicle 3 gains a spot.

    The cages lie a little differently each day. Returns the table, which counts the nose cones.
    """
    random, lines = np.random.default_rng(0), ["file,slot,subject,group,day,fate"]
    for minutes, (group, rate) in zip((0, 20), RATES.items(), strict=True):
        for day in DAYS:
            spots, rights_mm, shift_mm = [], [], random.uniform(-4, 4)
            for slot, right_mm in enumerate(np.add(SLOTS_MM, shift_mm), start=1):
                if (group, slot, day) == ("vehicle", 2, 21):
                    lines.append(",,vehicle 2,vehicle,18,died")
                    continue
                share = 0.02 if (group, slot, day) == ("drug", 1, 14) else 1
                tumour = 4e6 * np.exp(rate * day + random.normal(0, 0.05))
                spots += [
                    (right_mm, HEAD_MM, share * tumour),
                    (right_mm, ABDOMEN_MM, share * STEADY),
                ]
                if (group, slot) == ("vehicle", 3) and day >= 14:
                    spots.append((right_mm + 4, 6, 2e5 * day))
                rights_mm.append(right_mm)
                lines.append(f"{group} {day},{slot},{group} {slot},{group},{day},")
            after_s = day * 86400 + minutes * 60
            write_mice(folder / f"{group} {day}", spots, rights_mm, after_s=after_s)
    (table := folder / "who.csv").write_text("\n".join(lines))
    return table
