// The estimate so far: the sources within the body, and how their power has settled.

import { byId, h, table, update } from "./dom.js";
import { get } from "./server.js";

const SOURCE = "#ff6b81", PX_PER_MM = 5, MARGIN_MM = 3;
let skin = { id: null, triangles: null };

export function showLive(job) {
  const { live } = job, isComing = job.is_estimating && !job.outcome;
  const isWorking = job.is_estimating && job.is_estimate_due;
  update(byId("live"), [live, isComing, isWorking], () => (live || isComing || isWorking) && [
    h("h2", {}, "Live estimate", isWorking && h("small", { id: "live-working" }, " ● Working on the latest frames…")),
    !live ? !isWorking && h("p", { class: "quiet" }, "The first estimate comes with the first frame of light.") : [
      h("p", { id: "live-headline" }, live.headline),
      live.table && [
        table(live.table.map((row) => [0, 5, 4, 7, 1, 2, 3].map((column) => row[column]))),
        h("div", { class: "views" }, views(live), history(live)),
      ],
      h("small", {}, "Each ± is one standard deviation, and the drawn bars and ellipses show two. Once they are narrow enough, you can stop the scan. " +
        "This is only a quick estimate: for results to publish, reconstruct the session."),
    ],
  ]);
}

// Two views, with the body's longest axis upright.
function views(live) {
  const canvases = [0, 1].map(() => h("canvas", { role: "img", "aria-label": "The sources within the body", width: 1, height: 1 }));
  if (skin.id !== live.skin) skin = { id: live.skin, triangles: get("skin").catch(() => []) };
  skin.triangles.then((triangles) => {
    if (!triangles.length) return;
    const bounds = [0, 1, 2].map((axis) => triangles.flat().reduce(
      ([low, high], point) => [Math.min(low, point[axis] - MARGIN_MM), Math.max(high, point[axis] + MARGIN_MM)], [Infinity, -Infinity]));
    const [up, ...others] = [2, 1, 0].sort((a, b) => (bounds[b][1] - bounds[b][0]) - (bounds[a][1] - bounds[a][0]));
    others.sort().forEach((right, index) => draw(canvases[index], triangles, live.sources, bounds, right, up));
  });
  return canvases;
}

function draw(canvas, triangles, sources, bounds, right, up) {
  const [width, height] = [right, up].map((axis) => PX_PER_MM * (bounds[axis][1] - bounds[axis][0]));
  const pen = canvas.getContext("2d"), letter = height / 15;
  Object.assign(canvas, { width, height: height + letter });
  const at = (point) => [PX_PER_MM * (point[right] - bounds[right][0]), PX_PER_MM * (bounds[up][1] - point[up])];
  pen.fillStyle = "#8892a038";
  for (const triangle of triangles) {
    pen.beginPath();
    for (const corner of triangle) pen.lineTo(...at(corner));
    pen.fill();
  }
  Object.assign(pen, { fillStyle: "#9aa3af", strokeStyle: SOURCE, lineWidth: letter / 7, font: `${letter}px system-ui` });
  pen.fillText(`${"xyz"[up]}↑ ${"xyz"[right]}→`, 0, canvas.height - letter / 3);
  sources.forEach(({ position_mm, position_sd_mm }, index) => {
    const [x, y] = at(position_mm), radii = [right, up].map((axis) => 2 * PX_PER_MM * position_sd_mm[axis]);
    pen.beginPath();
    pen.ellipse(x, y, ...radii, 0, 0, 2 * Math.PI);
    pen.stroke();
    pen.fillStyle = "white";
    pen.fillText(index + 1, x + radii[0] + letter / 4, y + letter / 3 + (sources.length > 1 ? (index % 2 - 0.5) * letter : 0));
  });
}

function history({ history: rows, planned_frames }) {
  const [, last, lastSd] = rows.at(-1), top = Number((1.5 * (last + 2 * lastSd)).toPrecision(2));
  const x = (frames) => 44 + 240 * frames / planned_frames, y = (power) => 160 - 136 * Math.min(Math.max(power / top, 0), 1);
  const label = (at, text, anchor = "end") => h("text", { x: at[0], y: at[1], "text-anchor": anchor }, String(text));
  return h("svg", { viewBox: "0 0 300 196", role: "img", "aria-label": "The total power against the number of frames" },
    h("path", { d: "M44 24V160H292", stroke: "#59616d", fill: "none" }),
    label([4, 13], "Total power (nW)", "start"), label([40, 30], top), label([40, 164], 0),
    label([x(1), 175], 1, "middle"), label([x(planned_frames), 175], planned_frames, "middle"), label([168, 190], "Frames of light", "middle"),
    rows.map(([frames, power, sd]) => [
      h("line", { x1: x(frames), x2: x(frames), y1: y(power - 2 * sd), y2: y(power + 2 * sd), stroke: SOURCE, "stroke-width": 2 }),
      power < top && h("circle", { cx: x(frames), cy: y(power), r: 3.5, fill: SOURCE }),
    ]));
}
