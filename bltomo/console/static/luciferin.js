// The injection's clock, the curve of the animal's light, and why each frame was chosen.

import { button, byId, h, update } from "./dom.js";
import { command, mayCommand } from "./server.js";

const LIGHT = "#ffd166";

export const injectedButton = (id, label) => button(id, label, () => command("injected"), { disabled: !mayCommand() });

export function showCurve({ curve, is_injected }) {
  update(byId("curve"), [curve, is_injected], () => curve?.length > 1 && [
    h("h2", {}, "The animal's light"), drawing(curve, `Minutes since the ${is_injected ? "injection" : "loading"}`),
    h("small", {}, "Each dot is one quick frame. The reconstruction corrects every frame for this rise and fall."),
  ]);
}

function drawing(points, label) {
  const first = Math.floor(points[0][0]), last = Math.max(Math.ceil(points.at(-1)[0]), first + 2);
  const x = (minutes) => 44 + 340 * (minutes - first) / (last - first), y = (share) => 104 - 90 * share;
  const text = (at, words, anchor = "end") => h("text", { x: at[0], y: at[1], "text-anchor": anchor }, String(words));
  return h("svg", { viewBox: "0 0 400 140", role: "img", "aria-label": "The animal's light against time" },
    h("path", { d: "M44 8V104H392", stroke: "#59616d", fill: "none" }),
    text([40, 18], "100%"), text([40, 108], 0), text([x(first), 119], first, "middle"), text([x(last), 119], last, "middle"),
    text([214, 134], label, "middle"),
    points.map(([minutes, share]) => h("circle", { cx: x(minutes), cy: y(share), r: 3, fill: LIGHT })));
}

export function showChoices({ cells, ending, is_adaptive }) {
  const chosen = is_adaptive ? (cells ?? []).filter((cell) => cell.reason).map((it) => [it.name, it.exposure_s, it.reason]) : [];
  update(byId("choices"), [chosen, ending], () => chosen.length > 0 && [
    h("h2", {}, "Why each frame was chosen, newest first"),
    ending && h("p", { id: "ending" }, ending),
    h("ul", { class: "messages" }, chosen.toReversed().map(([name, exposure, reason]) => h("li", {}, h("b", {}, `${name}, ${exposure} s. `), reason))),
  ]);
}
