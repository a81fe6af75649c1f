// Start a scan, and follow it.

import { button, byId, clock, closeDialog, counted, field, figure, h, ifStillInPlace, messages, openDialog, problem, showError, typedNumber, update, who } from "./dom.js";
import { showFrames } from "./frames.js";
import { showLive } from "./live.js";
import { injectedButton, showChoices, showCurve } from "./luciferin.js";
import { command, files, mayCommand, now, rigIsFree } from "./server.js";
import { hasUnsavedEdits } from "./study.js";

const typed = {};  // the last animal's group and day are likely the next one's

export function showScan() {
  const job = now.state.jobs.scan;
  byId("scan-start").hidden = Boolean(job);
  byId("scan-head").hidden = byId("scan-side").hidden = !job;
  showFrames(job);
  if (!job) return showStart();
  showStatus(job);
  showClocks();
  showControls(job);
  showLive(job);
  showCurve(job);
  showChoices(job);
  update(byId("scan-messages"), job.messages, () => job.messages.length > 0 &&
    [h("h2", {}, "Messages, newest first"), messages(job.messages.toReversed())]);
}

function number(id, least = -Infinity) {
  if (byId(id).type === "hidden") return null;
  const value = typedNumber(byId(id).value), isWrong = value !== null && !(Number.isFinite(value) && value >= least);
  showError(id, isWrong && "Write a plain number.");
  return isWrong ? undefined : value;
}

async function start(event) {
  event.preventDefault();
  const day = number("day"), asleep = number("asleep", 0), injected = number("injected-min", 0);
  if ([day, asleep, injected].includes(undefined)) return;
  const named = { subject: byId("subject").value, group: byId("group").value, day: day ?? "" };
  const { refused } = await command("scan", { ...named, asleep_min: asleep ?? 0, injected_min: injected, live: byId("estimate").checked });
  for (const id of refused ? [] : ["subject", "asleep", "injected-min"]) byId(id).value = typed[id] = "";  // they were this animal's alone
}

function askForBars() {
  const source = h("input", { autocomplete: "off" }), outcome = h("div", { id: "expected", role: "status" });
  async function go() {
    outcome.replaceChildren(h("p", {}, "Working it out…"));
    const { sentences, refused } = await command("dry_run", { source: source.value }, { inPlace: true });
    outcome.replaceChildren(refused ? problem(refused) : h("p", {}, sentences.join(" ")));
  }
  openDialog("What to expect of this protocol", outcome,
    field("supposed", "Another source: x, y and z in mm, and its power in nW", source, "In the coordinates of the study's anatomy."),
    h("div", { class: "row" }, button("close", "Close", closeDialog), button("expect-again", "Work it out again", go)));
  go();
}

function showStart() {
  const { plan, calibration } = now.overview, unfinished = files("sessions").filter((it) => it.missing || it.is_open);
  const obstacle = !plan ? "The folder has no study." : plan.problem ?? (!calibration && "Calibrate first, under Set up.");
  const disabled = !rigIsFree(), isUnsaved = hasUnsavedEdits(), isInjected = now.state.injection_age_s != null;
  const input = (id, label, usual) => field(id, label,
    h("input", { value: typed[id] ?? usual, autocomplete: "off", oninput: (event) => { typed[id] = event.target.value; } }));
  update(byId("scan-start"), [plan, obstacle, disabled, unfinished, isUnsaved, isInjected], () => [
    h("h2", {}, "A new scan"),
    h("form", { class: "row", onsubmit: start },
      input("subject", "Animal's name", plan?.who?.name), input("group", "Group", plan?.who?.group), input("day", "Day", plan?.who?.day),
      input("asleep", "Minutes already under anaesthesia"),
      !isInjected ? input("injected-min", "Minutes since the injection") : h("input", { id: "injected-min", type: "hidden" }),
      field("estimate", "Estimate live", h("input", { type: "checkbox", checked: true })),
      h("button", { id: "start-scan", class: "primary", disabled: disabled || Boolean(obstacle) }, "Start the scan")),
    h("div", { class: "row" },
      isInjected ? [h("p", {}, "The animal was injected ", h("b", { id: "injection-clock" }), " ago."),
        button("forget", "Forget that", () => command("forget_injection"), { disabled })] : injectedButton("injecting", "It is being injected now"),
      button("expect", "Expected error bars", askForBars, { disabled: disabled || Boolean(obstacle) })),
    problem(obstacle),
    isUnsaved && h("p", {}, "⚠ The study has unsaved changes, which this scan will not use."),
    plan?.cells && h("p", { class: "quiet" },
      plan.is_adaptive ? `${plan.name} lets the scan choose its frames, and keeps the animal in the box for at most ${counted(plan.animal_min, "minute")}. ` +
        "You are asked to load it once the camera is ready, so inject it then."
        : `${plan.name} plans ${counted(plan.cells.length, "frame")}. They take about ${counted(Math.ceil(plan.duration_s / 60), "minute")} once the camera is cold, ` +
        `and the animal is in the box for ${Math.ceil(plan.animal_min)} of those.`),
    unfinished.map(({ name, missing }, index) => h("div", { class: "row" },
      h("p", {}, `${name} is unfinished${missing ? `, and lacks ${counted(missing, "frame")}` : ""}.`),
      button(`resume-${index}`, "Resume it", () => ifStillInPlace(name, () => command("resume", { session: name })), { disabled }))),
  ]);
}

function headline(job) {
  if (job.outcome) return { finished: "✓ Finished", stopped: "■ Stopped", failed: "✗ The scan could not go on" }[job.outcome];
  if (now.isLost) return "The console does not answer. If it was closed, the scan has stopped.";
  if (job.is_stopping) return "Stopping after this frame…";
  if (job.question) return "Waiting for you";
  if (job.is_paused) return job.state === "paused" ? "‖ Paused" : "Pausing after this frame…";
  return {
    connecting: "Connecting to the devices", cooling: "Cooling the camera", metering: "Taking a test frame",
    rotating: "Turning the stage", "selecting filter": "Changing the filter", "setting lights": "Setting the lights",
    "taking dark": `Taking ${job.step_name}`, exposing: `Exposing ${job.step_name}`,
    recovering: "⚠ Recovering from a fault", "making safe": "Making the rig safe",
  }[job.state] ?? "Getting ready";
}

function showStatus(job) {
  const taken = job.cells?.filter((cell) => cell.stamp).length, text = headline(job);
  const cooling = !job.outcome && job.state === "cooling" && job.task;
  const lines = [text, job.session, job.who, taken, job.is_open, job.problem, cooling];
  update(byId("scan-status"), lines, () => [
    h("h2", { id: "headline", role: "status" }, text),
    h("p", { class: "quiet" }, [who(job.who), job.cells && `${taken}${job.is_open ? "" : ` of ${job.cells.length}`} frames are in ${job.session}`].filter(Boolean).join(" · ")),
    cooling && h("progress", { "aria-label": "Cooling", value: cooling[1], max: cooling[2] }),
    problem(job.problem),
  ]);
}

function showClocks() {
  const job = now.state?.jobs.scan;
  const age = now.state?.injection_age_s;
  if (age != null) byId("injection-clock")?.replaceChildren(clock(age + (performance.now() - now.stateAt) / 1000));
  if (!job) return;
  // Anaesthesia continues while a scan is stopped, but after it has finished its end is unknown.
  const since = job.outcome === "finished" || now.isLost ? 0 : job.speed * (performance.now() - now.stateAt) / 1000;
  const shown = [
    [job.is_open ? "Time left, at most" : "Time left", !job.outcome && job.left_s != null && clock(job.left_s - job.is_exposing * since)],
    ["Under anaesthesia", job.asleep_s != null && clock(job.asleep_s + since)],
    ["Since the injection", job.injected_s != null && clock(job.injected_s + since)],
    ["Camera", job.temperature_c != null && `${job.temperature_c.toFixed(1)} °C`],
  ].filter(([, value]) => value);
  update(byId("scan-clocks"), shown, () => shown.map(([label, value]) => figure(label, value)));
}

setInterval(showClocks, 250);

function showControls(job) {
  const disabled = !mayCommand(), isBusy = !rigIsFree();
  const lacks = job.is_open || job.was_not_resumed || job.retakes.length > 0 || job.cells?.some((cell) => !cell.stamp), hasLight = job.cells?.some((cell) => cell.stamp && cell.kind === "light");
  const resume = () => command("resume", { session: job.session });
  async function reconstruct() {
    if (!(await command("reconstruct", { names: [job.session] })).refused) location.hash = "results";
  }
  update(byId("scan-controls"), [job.session, job.outcome, job.is_paused, job.is_stopping, disabled, isBusy, lacks, hasLight, job.is_injected], () => !job.outcome ? [
    button("pause", job.is_paused ? "Continue" : "Pause", () => command(job.is_paused ? "go_on" : "pause"),
      { disabled: disabled || job.is_stopping, class: job.is_paused && "primary" }),
    button("stop", "Stop", () => command("stop"), { disabled: disabled || job.is_stopping }),
    injectedButton("injected", job.is_injected ? "Injected again now" : "Injected now"),
  ] : [
    lacks && button("resume", "Resume", () => ifStillInPlace(job.session, resume), { disabled: isBusy, class: "primary" }),
    hasLight && button("reconstruct", "Reconstruct", reconstruct, { disabled, class: !lacks && "primary" }),
    button("new-scan", "New scan", () => command("new_scan"), { disabled }),
  ]);
}
