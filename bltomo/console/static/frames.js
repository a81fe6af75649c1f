// The plan as a grid of views and bands, which fills with frames.

import { button, byId, closeDialog, h, ifStillInPlace, openDialog, update } from "./dom.js";
import { address, command, mayCommand, now } from "./server.js";

const MARKS = { saturated: "▲ Saturated", weak: "▽ Weak" };
const ADVICE = {
  saturated: "The striped pixels are saturated, and will be left out. A shorter exposure would keep them.",
  weak: "Its light is barely above the noise. That is normal for a side that is far from the source.",
};

const source = (cell) => address(`frames/${cell.step}.png`, { stamp: cell.stamp });
const exposure = (cell) => cell.exposure_s ? `${cell.exposure_s} s` : "auto";

export function showFrames(job) {
  const cells = job?.cells ?? now.overview.plan?.cells ?? [];
  update(byId("frames"), cells.map((it) => [it.kind, it.band, it.angle_deg]), () => cells.length > 0 && layout(cells));
  const isWorking = job && !job.outcome && job.state !== "paused";
  const named = cells.filter((cell) => isWorking && cell.name === job.step_name);
  const current = named.find((cell) => !cell.stamp) ?? (job?.is_exposing && named[0]);
  for (const cell of cells) {
    const isCurrent = cell === current, isQueued = Boolean(job?.retakes.includes(cell.step));
    update(byId(`cell-${cell.step}`), [cell, isCurrent, isQueued], () => tile(cell, isCurrent, isQueued));
  }
}

// More angles than the `most` go on below, in rows of about equal length.
function inRows(angles, most = 6) {
  const rows = Math.ceil(angles.length / most), length = Math.ceil(angles.length / rows);
  return Array.from({ length: rows }, (_, row) => angles.slice(row * length, (row + 1) * length));
}

function layout(cells) {
  const place = (cell) => h("div", { id: `cell-${cell.step}` });
  const lights = cells.filter((cell) => cell.kind === "light");
  const distinct = (key) => [...new Set(lights.map((cell) => cell[key]))];
  const bands = distinct("band").sort(), angles = distinct("angle_deg").sort((a, b) => a - b);
  const others = (kind, title) => cells.some((cell) => cell.kind === kind) &&
    [h("h3", {}, title), h("div", { class: "others" }, cells.filter((cell) => cell.kind === kind).map(place))];
  return [
    inRows(angles).map((angles) => h("table", { "aria-label": "The frames, by band and angle" },
      h("thead", {}, h("tr", {}, h("th", { style: "width: 4.6rem" }, "Band"), angles.map((angle) => h("th", {}, `${angle}°`)))),
      h("tbody", {}, bands.map((band) => h("tr", {}, h("th", { scope: "row" }, band),
        angles.map((angle) => h("td", {}, lights.filter((it) => it.band === band && it.angle_deg === angle).map(place)))))))),
    others("photograph", "Photographs"), others("dark", "Dark frames"), others("repeat", "Repeats of the first frame"),
  ];
}

function tile(cell, isCurrent, isQueued) {
  const isTaken = Boolean(cell.stamp), hasPicture = isTaken && cell.kind === "light";
  const mark = isCurrent && isTaken ? "↻ Retaking" : isQueued ? "↻ To be retaken" : MARKS[cell.mark];
  const label = cell.kind === "photograph" ? `${cell.angle_deg}°` : exposure(cell);
  const state = isCurrent ? "under way" : isTaken ? "taken" : "to come";
  return button(`frame-${cell.step}`,
    hasPicture ? [h("img", { src: source(cell), alt: "" }), mark && h("span", { class: "mark" }, mark)]
      : `${isCurrent ? "● " : isQueued ? "↻ " : isTaken ? "✓ " : ""}${label}`,
    () => enlarge(cell),
    {
      class: `tile ${isTaken ? "taken" : ""} ${isCurrent ? "current" : ""}`,
      disabled: !isTaken,
      "aria-label": [cell.name, state, cell.mark].filter(Boolean).join(", "),
    });
}

function enlarge(cell) {
  const go = () => { closeDialog(); command("retake", { step: cell.step }); };
  const retake = () => now.state.jobs.scan.outcome ? ifStillInPlace(now.state.jobs.scan.session, go) : go();
  openDialog(`The frame of ${cell.name}`,
    h("img", { src: source(cell), alt: `The frame of ${cell.name}` }),
    h("p", {}, `It was exposed for ${exposure(cell)}. `,
      cell.peak_counts != null && `Its peak is ${cell.peak_counts.toLocaleString("en")} counts above the background, and sets its colours. `,
      ADVICE[cell.mark], cell.reason && ` ${cell.reason}`),
    h("div", { class: "row" }, button("close", "Close", closeDialog),
      button("retake", "Take this frame again", retake, { disabled: !mayCommand() })));
}
