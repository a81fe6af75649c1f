// The morning check and the acceptance test.

import { button, byId, closeDialog, field, fileAddress, h, messages, openDialog, problem, progress, table, update } from "./dom.js";
import { command, mayCommand, now, rigIsFree } from "./server.js";

export function showChecks() {
  const { calibration } = now.overview, { verify, accept } = now.state.jobs, disabled = !rigIsFree() || !calibration?.bands;
  const latest = calibration?.verification, running = [verify, accept].find((job) => job && !job.outcome);
  update(byId("checks-outcome"), [latest, verify, accept], () => [
    running ? progress(running.task) : !latest ? h("p", {}, "Each morning, a few minutes with the sphere show whether the rig still matches its calibration.") : [
      h("p", { id: "verdict", class: latest.problems.length ? "bad" : "good" },
        `${latest.problems.length ? "✗" : "✓"} ${new Date(1000 * latest.recorded_s).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}: ${latest.headline}`),
      latest.problems.map(problem),
      h("details", {}, h("summary", {}, "The figures"), table(latest.table)),
      latest.chart && h("p", {}, h("a", { href: fileAddress(latest.chart), target: "_blank" }, "See the control chart.")),
    ],
    problem(verify?.problem), messages(verify?.messages),
    accept?.sentences && h("p", { id: "acceptance" }, accept.sentences.join(" "), " ",
      h("a", { href: `#result/${encodeURIComponent(accept.result)}` }, "Open its result.")),
    accept?.failures?.map(problem), problem(accept?.problem),
  ]);
  update(byId("checks-controls"), [Boolean(running), disabled, mayCommand()], () => running
    ? button("stop-check", "Stop", () => command("stop"), { disabled: !mayCommand() })
    : [
      button("verify", "Run the morning check", () => command("verify"), { disabled }),
      button("accept", "Acceptance test", askForSource, { disabled }),
    ]);
}

function askForSource() {
  const source = h("input", { autocomplete: "off" }), fault = h("div", { role: "alert" });
  async function go() {
    const { refused } = await command("accept", { source: source.value }, { inPlace: true });
    if (refused) fault.replaceChildren(problem(refused));
    else closeDialog();
  }
  openDialog("The acceptance test",
    h("p", {}, "Load a phantom with one source whose place and power you know, and choose its study. It is scanned and reconstructed, " +
      "and passes if the result is within 1 mm and 20%."),
    field("accept-source", "The source: x, y and z in mm, and its power in nW", source, "Such as 4.5, -5, 21, 3."), fault,
    h("div", { class: "row" }, button("accept-go", "Scan it", go, { class: "primary" }), button("cancel", "Cancel", closeDialog)));
}
