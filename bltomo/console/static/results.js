// The folder's sessions, images and results, and the analyses that can be run on them.

import { analyse, askForCells, askForCohort, askForFluxes, askForFramesStudy, askForMore, askForStudy, askWho } from "./dialogs.js";
import { button, byId, counted, fileAddress, h, ifStillInPlace, messages, problem, update, updateWithProgress, who } from "./dom.js";
import { command, files, mayCommand, now, rigIsFree } from "./server.js";
import { editAsText } from "./study.js";

const ticked = new Set();
const KINDS = { result: "Sources", cohort: "A cohort", fluxes: "Fluxes" };

const resultLink = (name, label, attributes) => h("a", { href: `#result/${encodeURIComponent(name)}`, ...attributes }, label);
const when = (seconds) => seconds && new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function showResults() {
  const { analysis } = now.state, isRunning = Boolean(analysis && !analysis.outcome);
  updateWithProgress(byId("analysis"), analysis, mayCommand(), (advances) => analysis && [
    h("h2", { role: "status" }, { finished: analysis.problem ? "◐ The analysis has finished in part" : "✓ The analysis has finished", failed: "✗ The analysis failed", stopped: "■ The analysis was stopped" }[analysis.outcome] ?? `Making ${analysis.out}`),
    isRunning && advances, problem(analysis.problem),
    analysis.sentences.map((it) => h("p", {}, it)), messages(analysis.warnings),
    analysis.labels && labelsToCheck(analysis.labels, isRunning || !mayCommand()),
    h("div", { class: "row" },
      isRunning && button("stop-analysis", "Stop", () => command("stop_analysis"), { disabled: !mayCommand() }),
      analysis.outcome === "finished" && (analysis.is_file
        ? h("a", { id: "download", class: "button primary", href: fileAddress(analysis.out), download: "" }, `Download ${analysis.out}`)
        : resultLink(analysis.out, `Open ${analysis.out}`, { id: "open-result", class: "button primary" }))),
  ]);
  const disabled = isRunning || !mayCommand();
  update(byId("listing"), [now.overview.files, disabled, rigIsFree(), [...ticked]], () => {
    const cards = [results(), sessions(disabled), listings(disabled), unusable(), ivis(disabled), studies(disabled), ownData(disabled)].filter(Boolean);
    return cards.length ? cards : h("p", { class: "card" }, "There is nothing here yet. Record a scan, or copy sessions, IVIS folders, or a CT and a table of frames into this folder.");
  });
}

function labelsToCheck({ ct, picture, animals }, disabled) {
  const choose = (_, index) => button(`label-${index + 1}`, `Label animal ${index + 1}`, run("segment", { name: ct, animal: index + 1 }), { disabled });
  return [h("div", { class: "pictures" }, h("img", { id: "labels", src: fileAddress(picture), alt: "The labels over the CT" })),
    animals > 1 && h("div", { class: "row" }, Array.from({ length: animals }, choose))];
}

function card(title, head, entries, row, ...below) {
  return entries.length > 0 && h("section", { class: "card" }, h("h2", {}, title),
    h("div", { class: "scrolls" }, h("table", {},
      h("thead", {}, h("tr", {}, [...head, ""].map((cell) => h("th", {}, cell)))),
      h("tbody", {}, entries.map((entry) => {
        const [first, ...rest] = row(entry);
        return h("tr", {}, h("th", { scope: "row" }, first), rest.map((cell, index) => h("td", { class: index === rest.length - 1 && "actions" }, cell)));
      })))),
    below);
}

function tick(name) {
  const onchange = ({ target }) => { ticked[target.checked ? "add" : "delete"](name); showResults(); };
  return h("label", {}, h("input", { type: "checkbox", id: `tick-${name}`, checked: ticked.has(name), onchange }), name);
}

const tickedOf = (entries) => entries.map(({ name }) => name).filter((name) => ticked.has(name)).sort();

function action(verb, name, onclick, disabled) {
  return button(`${verb}-${name}`, verb, onclick, { disabled, "aria-label": `${verb} ${name}` });
}

const run = (name, fields) => () => analyse(name, fields);
const reconstruct = (name, disabled) => action("Reconstruct", name, run("reconstruct", { names: [name] }), disabled);

function results() {
  return card("Results", ["Folder", "Animal", "Holds", "Made"], files("results"), (it) => [
    resultLink(it.name, it.name === "." ? now.overview.folder : it.name), who(it),
    it.problem ? problem(it.problem) : [it.summary ?? KINDS[it.kind], it.warnings > 0 && ` · ⚠ ${counted(it.warnings, "warning")}`,
      it.failures > 0 && h("span", { class: "bad" }, ` · ✗ ${it.failures} failed`)],
    when(it.changed_s), resultLink(it.name, "Open", { class: "button", "aria-label": `Open ${it.name}` }),
  ]);
}

function sessions(disabled) {
  const entries = files("sessions"), names = tickedOf(entries);
  const toScan = (name, session) => async () => { if (!(await command(name, { session })).refused) location.hash = "scan"; };
  return card("Sessions", ["File", "Animal", "Frames", "Recorded"], entries, (it) => it.problem ? [it.name, "", it.problem, "", ""] : [
    tick(it.name), who(it), it.is_open ? "◐ Unfinished" : it.missing ? `◐ Lacks ${it.missing} of ${it.frames}` : `✓ All ${it.frames}`, when(it.recorded_s),
    [
      action("Show", it.name, toScan("show_session", it.name), !rigIsFree()),
      (it.missing > 0 || it.is_open) && action("Resume", it.name, () => ifStillInPlace(it.name, toScan("resume", it.name)), !rigIsFree()),
      reconstruct(it.name, disabled || !it.has_light),
      action("Rename", it.name, () => askWho(it), !mayCommand()),
      action("More", it.name, () => askForMore(it.name), disabled || !it.has_light),
    ],
  ], h("div", { class: "row" },
    button("cohort", "Build a cohort", run("reconstruct", { names }), { disabled: disabled || names.length < 2 }),
    h("p", { class: "quiet" }, "Tick two sessions or more, to follow each animal over the days and to compare the groups.")));
}

function ivis(disabled) {
  const entries = files("ivis").toSorted((a, b) => a.name.localeCompare(b.name, [], { numeric: true })), names = tickedOf(entries);
  const made = card("IVIS images", ["Folder", "Recorded"], entries, ({ name, recorded_s }) => [
    tick(name), when(recorded_s),
    [action("Flux", name, run("flux", { names: [name] }), disabled), action("Reconstruct", name, () => askForStudy(name), disabled),
      action("Spectrum", name, () => askForCells(name), disabled)],
  ], h("div", { class: "row" },
    button("flux", "Measure the flux of the ticked ones", run("flux", { names }), { disabled: disabled || !names.length })));
  if (made) made.firstChild.after(h("div", { class: "row" }, h("a", { id: "say-who", class: "button primary", href: "#who" }, "Say who is who"),
    h("p", { class: "quiet" }, "Name the mice, to follow them over the days, compare the groups and get the figures.")));
  return made;
}

function listings(disabled) {
  return card("Tables that say who is who", ["File"], files("listings"), ({ name, of_ivis }) => [
    name, [action("Flux", name, () => askForFluxes(name), disabled), action("Reconstruct", name, () => askForCohort(name, of_ivis), disabled)],
  ]);
}

function studies(disabled) {
  return card("Studies that name a measurement", ["File"], files("studies").filter((it) => it.has_measurement),
    ({ name }) => [name, [action("Edit", name, () => editAsText(name), disabled), reconstruct(name, disabled)]]);
}

function ownData(disabled) {
  const volumes = files("anatomies").filter(({ name }) => !/\.(vtu|vtk|stl|obj|ply|msh|node|mphtxt)$/i.test(name));
  return card("Frames from another imager, and volumes", ["File"], [...files("frames"), ...volumes], (it) => [it.name,
    it.bands ? action("Make a study", it.name, () => askForFramesStudy(it), disabled)
      : action("Label it as a raw CT", it.name, run("segment", { name: it.name }), disabled)]);
}

const unusable = () => card("Files that cannot be used as they are", ["File"], files("unusable"), (it) => [it.name, problem(it.problem)]);
