"""Each guard of the console refuses what it is there to refuse."""

import signal
import socket
import struct
import subprocess
import sys
from contextlib import suppress

import pytest

import bltomo
from acquisition import read_session
from bltomo import InputError
from bltomo.console import server, state
from tests.consoles import Client
from tests.helpers import edit


def slow_down(lab):
    edit(lab / "rig.toml", r"^\[simulation\]", "[simulation]\nspeed = 20")


def has_a_frame(state):
    return any("stamp" in cell for cell in state["jobs"]["scan"]["cells"] or ())


def test_it_listens_on_loopback_only():
    with server._listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
        with pytest.raises(InputError, match="cannot be used"):
            server._listen(listener.getsockname()[1])


def test_every_request_needs_the_token(console):
    paths = "", "static/main.js", "api/state", "files/rig.toml", "manual/tutorials/console.md"
    for path in paths:
        assert console.get(path).status == 200
        for start in "/", f"/{console.token[:-1]}/", f"/{console.token}x/", "/%C3%A9/":
            assert console.request("GET", start + path).status == 403
    assert console.request("GET", "/?token=guess").status == 403
    assert console.request("GET", f"/?token={console.token}").status == 307
    assert Client(console.address + "x").post("check").status == 403
    assert console.json("state")["jobs"] == {}


def test_another_sites_requests_are_refused_even_with_the_token(console):
    port = console.host.partition(":")[2]
    assert console.get("api/state", Host=f"localhost:{port}").status == 200
    assert console.get("api/state", Host=f"rebound.example:{port}").status == 403
    for origin in "http://other.example", "null", "http://127.0.0.1:1":
        assert console.post("check", Origin=origin).status == 403
    assert console.post("check", Content_Type="text/plain").status == 415
    assert console.json("state")["jobs"] == {}
    assert console.post("take_control", Origin=f"http://{console.host}").status == 200


def test_nothing_outside_the_folder_is_served_or_written(console, lab):
    (outside := lab.parent / "private.toml").write_text("[subject]\n")
    (lab / ".hidden").write_text("private")
    for name in "../private.toml", "%2e%2e/private.toml", outside, ".hidden", "a%00":
        for path in f"files/{name}", f"api/text?name={name}", f"api/result?name={name}":
            assert console.get(path).status == 403
    for path in "static/..%2Fserver.py", "manual/..%2Fpyproject.toml":
        assert console.get(path).status in (403, 404)
    for command, fields in [
        ("save_text", {"name": "../private.toml", "stamp": "", "text": ""}),
        ("choose", {"what": "rig", "name": str(outside)}),
        ("reconstruct", {"names": ["../private.toml"]}),
    ]:
        assert console.post(command, fields).status == 403


def test_a_link_that_leads_out_of_the_folder_is_not_followed(console, lab):
    (outside := lab.parent / "private.toml").write_text("[subject]\n")
    with suppress(OSError):
        (lab / "link.toml").symlink_to(outside)
    if not (lab / "link.toml").is_symlink():
        pytest.skip("this system, or this user, cannot make a symbolic link")
    for path in "files/link.toml", "api/text?name=link.toml", "api/result?name=link.toml":
        assert console.get(path).status == 403
    assert console.post("save_text", {"name": "link.toml", "stamp": "", "text": ""}).status == 403
    assert "link.toml" not in str(console.json("overview"))


def test_aborted_connections_leave_the_console_listening(console):
    host, port = console.host.split(":")
    reset_on_closing = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
    for _ in range(50):
        with socket.create_connection((host, int(port))) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset_on_closing)
    assert console.json("state")["jobs"] == {}


def test_a_page_in_the_folder_cannot_act_as_the_console(console, lab):
    (lab / "page.html").write_text("<script></script>")
    policy = console.get("files/page.html").getheader("Content-Security-Policy")
    assert policy.startswith("sandbox allow-scripts allow-downloads; default-src 'none'")


def test_one_page_commands_at_a_time(console, monkeypatch):
    other = Client(console.address, "second")
    console.command("take_control")
    assert other.post("check").status == 409
    assert other.json("state?client=second")["is_watching"]
    other.command("take_control")
    assert console.post("check").status == 409
    monkeypatch.setattr(state, "_ABSENT_S", 0)  # as when the other page has been closed
    assert console.post("check").status == 200


def test_no_second_process_takes_the_rig_or_the_folder(console, lab):
    slow_down(lab)
    console.command("scan", live=False)
    console.until(has_a_frame)
    console.command("pause")
    assert "busy" in console.command("check")["refused"]
    for words in ["check", "rig.toml"], ["console", "--no-browser"]:
        other = subprocess.run([sys.executable, "-m", "bltomo", *words], capture_output=True)
        assert (other.returncode, b"in use by another" in other.stderr) == (2, True)
    console.command("stop")
    assert console.ended("scan")["outcome"] == "stopped"
    assert not any(finding.problems for finding in bltomo.check("rig.toml"))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to another process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ending_the_server_makes_the_rig_safe_and_keeps_the_frames(lab, number):
    slow_down(lab)
    words = [sys.executable, "-m", "bltomo", "console", "--port", "0", "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            client = Client(process.stdout.readline().split()[-1])
            client.command("scan", subject="m1", day=3, live=False)
            client.until(has_a_frame)
        finally:
            process.send_signal(number)
        assert process.wait(60) == 0
    session = read_session(lab / "m1-day3.h5")
    assert session.records
    assert session.missing_steps()
    assert [event.message for event in session.events][-2] == "The rig is safe."


@pytest.mark.parametrize("fields", [{"day": "soon"}, {"asleep_min": -1}, {"colour": "red"}])
def test_a_malformed_command_starts_nothing(console, fields):
    assert console.post("scan", fields).status == 400
    assert console.json("state")["jobs"] == {}
