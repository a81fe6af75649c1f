// The devices, the calibration and the live picture.

import { showChecks } from "./checks.js";
import { button, byId, counted, field, figure, fileAddress, h, messages, options, problem, progress, update, updateWithProgress } from "./dom.js";
import { address, command, files, lookAtFolder, mayCommand, now, rigIsFree } from "./server.js";
import { chooser, editAsText, showStudy } from "./study.js";

export function showWelcome() {
  const start = (phantom) => async () => { await command("start_folder", { phantom }); lookAtFolder(); };
  const disabled = !mayCommand();
  update(byId("welcome"), disabled, () => h("section", { class: "card" },
    h("h2", {}, "This folder has no rig yet"),
    h("p", {}, "You can try everything on a simulated rig. Its mouse has a glowing tumour in the left kidney, and no CT. " +
      "You will calibrate the camera, scan the mouse, and watch the tumour being found. That takes about two minutes."),
    h("div", { class: "row" },
      button("start-mouse", "Start with the simulated mouse", start("mouse"), { class: "primary", disabled }),
      button("start-phantom", "Start with a simulated phantom", start("cylinder"), { disabled })),
    h("p", { class: "quiet" }, "For a real rig, start in the same way and then ",
      h("a", { href: "manual/how-to/rig.md", target: "_blank" }, "name your devices in the rig file"),
      ". IVIS images and recorded sessions need no rig: copy them into this folder, and open ",
      h("a", { href: "#results" }, "Results"), ".")));
}

export function showSetup() {
  showDevices();
  showCalibration();
  showChecks();
  showPicture();
  showStudy();
}

function temperature() {
  const { scan, picture, check } = now.state.jobs;
  const checked = check?.findings.find((it) => it.device === "camera")?.facts.find((it) => it.endsWith(" °C"));
  const latest = Object.values(now.state.jobs).findLast((job) => job === check ? checked : [scan, picture].includes(job) && job.temperature_c != null);
  return latest && (latest === check ? checked : `${latest.temperature_c.toFixed(1)} °C`);
}

function showDevices() {
  const { rig } = now.overview, latest = now.state.jobs.check, disabled = !rigIsFree(), cold = temperature();
  // A check says nothing about a rig file that has changed since.
  const check = latest?.outcome !== "finished" || latest.stamp === rig.stamp ? latest : undefined;
  const row = ([name, driver]) => {
    const found = check?.findings.find((it) => it.device === name);
    const [style, state] = !found ? ["quiet", "○ Not checked"] : found.problems.length ? ["bad", "✗ Problem"]
      : found.unconfirmed.length ? ["", "⚠ Not confirmed"] : ["good", "✓ Ready"];
    const details = found ? [...found.problems, ...found.unconfirmed, ...found.facts.slice(0, 1)].join(" ") : driver;
    return h("tr", {}, h("th", { scope: "row" }, name[0].toUpperCase() + name.slice(1)),
      h("td", { class: style, nowrap: true }, state), h("td", { class: "quiet" }, details));
  };
  update(byId("devices"), [rig, check, disabled, cold, now.state.holds_camera, files("rigs")], () => [
    h("h2", {}, "Devices"),
    chooser("rig", "Rig file", "rigs", disabled),
    problem(rig.problem),
    rig.drivers && [
      h("table", {}, h("tbody", {}, Object.entries(rig.drivers).map(row))),
      h("p", {}, cold && `The camera was at ${cold} when it was last read. `, `A scan cools the camera to ${rig.setpoint_c} °C.`,
        now.state.holds_camera && " The console keeps the camera connected, so that it stays cold for the next scan."),
    ],
    problem(check?.problem), messages(check?.messages),
    h("div", { class: "row" },
      button("check", check && !check.outcome ? "Checking…" : "Check the devices", () => command("check"), { disabled }),
      button("edit-rig", "Edit the rig file", () => editAsText(rig.name), { disabled }),
      now.state.holds_camera && button("release", "Release the camera", () => command("release_camera"), { disabled })),
  ]);
}

function showCalibration() {
  const { calibration } = now.overview, job = now.state.jobs.calibrate, disabled = !rigIsFree();
  const isRunning = job && !job.outcome, days = Math.floor(calibration?.age_days);
  const start = (geometry) => () => command("calibrate", { geometry });
  updateWithProgress(byId("calibration"), job, [calibration && { ...calibration, age_days: days }, disabled, mayCommand(), files("calibrations")], (advances) => [
    h("h2", {}, "Calibration"),
    chooser("calibration", "Calibration file", "calibrations", disabled),
    !calibration && h("p", {}, "There is none yet. A calibration converts the camera's counts to light, and serves many scans."),
    problem(calibration?.problem),
    calibration?.bands && h("p", {},
      h("span", { class: "good" }, `✓ Made ${days ? `${counted(days, "day")} ago` : "today"}`),
      `, for ${calibration.bands.join(", ")}. The geometry is ${calibration.has_geometry ? "measured" : "as typed in the rig file"}. `,
      calibration.report && h("a", { href: fileAddress(calibration.report), target: "_blank" }, "See its report.")),
    messages(calibration?.warnings),
    isRunning && advances, problem(job?.problem),
    job?.outcome === "stopped" && h("p", {}, "The calibration was stopped. Calibrating again continues from where it stopped."),
    job?.outcome !== "finished" && messages(job?.messages),
    h("div", { class: "row" }, isRunning
      ? button("calibrate", "Stop", () => command("stop"), { disabled: !mayCommand() })
      : [
        button("calibrate", calibration ? "Calibrate again" : "Calibrate", start(false), { disabled, class: !calibration && "primary" }),
        button("calibrate-geometry", "Calibrate with the geometry target", start(true), { disabled }),
        calibration && h("a", { class: "button primary", href: "#scan" }, "Go to the scan"),
      ]),
  ]);
}

function showPicture() {
  const job = now.state.jobs.picture, isOn = Boolean(job && !job.outcome), disabled = !rigIsFree();
  const planned = (now.overview.plan?.cells ?? []).map((cell) => cell.angle_deg).filter((it) => it != null);
  const angles = [...new Set(planned.length ? planned : [0])];
  const start = () => command("picture", { angle_deg: Number(byId("picture-angle").value) });
  update(byId("picture-controls"), [isOn, disabled, angles], () => [
    field("picture-angle", "Stage angle", h("select", { disabled, onchange: () => isOn && start() },
      options(angles.map((it) => [it, `${it}°`]), job?.angle_deg))),
    button("picture-switch", isOn ? "Stop the live picture" : "Start the live picture", isOn ? () => command("stop") : start, { disabled }),
  ]);
  const image = byId("picture"), source = address("picture.png", { at: job?.angle_deg, number: job?.number });
  image.hidden = !job?.number;
  // A slow picture must not be given up for the next one.
  if (job?.number && image.complete && image.getAttribute("src") !== source) image.src = source;
  update(byId("picture-facts"), job, () => [
    isOn && !job.number && progress(null, "Switching the lamp on"),
    job?.number ? [
      h("div", { class: "figures" },
        figure("Sharpness", job.sharpness.toFixed(2)), figure("Best so far", job.sharpest.toFixed(2)),
        figure("Brightest pixel (100% is saturated)", `${Math.round(100 * job.brightest_share)}%`)),
      h("p", { class: "quiet" }, isOn ? "Move the animal into the outline, and focus for the highest sharpness." : "This is the last picture."),
    ] : !isOn && h("p", { class: "quiet" }, "The lamp lights the animal, and the anatomy's outline shows where it should lie."),
    problem(job?.problem), messages(job?.messages),
  ]);
}
