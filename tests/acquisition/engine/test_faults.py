"""Whatever goes wrong, and whenever, a run ends in a correct scan or a safe stop."""

import os
from collections import Counter
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest

from acquisition import HardwareError
from acquisition.engine.states import State
from acquisition.sessions.layout import REJECTED
from hardware_sims.faults import Fault, FaultKind
from tests.faulty_runs import EVERY_FAULT, HABITS, Run, random_scan

WORKING_STATES = [
    state for state in State if state not in {State.IDLE, State.FINISHED, State.STOPPED}
]


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def trouble_in(state, path, act):
    """A run that passes through every state, doing `act` on first entering `state`."""
    hang = [Fault(FaultKind.HUNG_READOUT, after_frame=4, lasts_s=20)] * (state is State.RECOVERING)
    run = Run(path, hang, metered=True)
    run.operator.pause()
    pending = run.on_entering(state, partial(act, run))
    session = run.go()
    assert not pending
    return run, session


@pytest.mark.parametrize("state", WORKING_STATES)
def test_each_passing_fault_in_each_state_ends_in_a_whole_scan(tmp_path, state):
    for number, fault in enumerate(EVERY_FAULT):
        passing = replace(fault, lasts_s=5)
        run, session = trouble_in(
            state, tmp_path / f"{number}.h5", lambda r, f=passing: r.faults.begin(f)
        )
        assert session.missing_steps() == [], (fault, run.error)


@pytest.mark.parametrize("state", WORKING_STATES)
def test_each_lasting_fault_in_each_state_ends_in_a_safe_stop(tmp_path, state):
    for number, fault in enumerate(EVERY_FAULT):
        run, _ = trouble_in(state, tmp_path / f"{number}.h5", lambda r, f=fault: r.faults.begin(f))
        if fault.kind in HABITS:
            assert run.error is None, fault
        elif not run.beyond_seeing:
            assert isinstance(run.error, HardwareError) or state is State.MAKING_SAFE, fault


@pytest.mark.parametrize("state", WORKING_STATES)
def test_an_abort_in_each_state_ends_in_a_safe_stop(tmp_path, state):
    run, _ = trouble_in(state, tmp_path / "s.h5", lambda run: run.operator.abort())
    assert isinstance(run.error, KeyboardInterrupt) or state is State.MAKING_SAFE


@pytest.mark.parametrize(
    ("fault", "cause", "rejected"),
    [
        (Fault(FaultKind.LOST_TEMPERATURE_LOCK, 2, 4, lasts_s=20), "The camera is at", 1),
        (Fault(FaultKind.WHEEL_JAM, 1, lasts_s=20), "The wheel was still moving", 0),
        (Fault(FaultKind.STAGE_STALL, 1, lasts_s=3), "The stage is at 0.00 degrees, not 30", 0),
        (Fault(FaultKind.HUNG_READOUT, 1, lasts_s=20), "The camera hung", 0),
        (Fault(FaultKind.UNPLUGGED_PORT, 1, 1, lasts_s=3), "The stage is unplugged", 0),
        (Fault(FaultKind.LIGHT_LEAK, 1, lasts_s=10), "Light is leaking in", 1),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_passing_fault_is_told_and_recorded(tmp_path, fault, cause, rejected):
    run = Run(tmp_path / "s.h5", [fault])
    session = run.go()
    assert run.error is None
    assert run.operator.heard[0].startswith(cause)
    assert any(e.state == "recovering" and e.message.startswith(cause) for e in session.events)
    with h5py.File(run.path) as file:
        assert (file["done"][:] == REJECTED).sum() == rejected


@pytest.mark.parametrize("seeds", np.split(np.arange(200), 4), ids=lambda seeds: f"from {seeds[0]}")
def test_random_faults_give_no_wrong_frame_no_lost_frame_and_no_hang(tmp_path, seeds):
    endings = Counter(random_scan(tmp_path / f"{seed}.h5", seed) for seed in seeds)
    assert min(endings["stopped"], endings["recovered"]) >= 5
