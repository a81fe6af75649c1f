// The folder's sessions, images and results, and the analyses that can be run on them.

import { button, byId, closeDialog, counted, field, fileAddress, h, ifStillInPlace, messages, openDialog, options, problem, progress, showError, spectra, update, who } from "./dom.js";
import { command, files, mayCommand, now, rigIsFree } from "./server.js";

const ticked = new Set();
const KINDS = { result: "Sources", cohort: "A cohort", fluxes: "Fluxes" };

const resultLink = (name, label, attributes) => h("a", { href: `#result/${encodeURIComponent(name)}`, ...attributes }, label);
const when = (seconds) => seconds && new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function showResults() {
  const { analysis } = now.state, isRunning = Boolean(analysis && !analysis.outcome);
  update(byId("analysis"), [analysis, mayCommand()], () => analysis && [
    h("h2", { role: "status" }, { finished: "✓ The analysis has finished", failed: "✗ The analysis failed", stopped: "■ The analysis was stopped" }[analysis.outcome] ?? `Making ${analysis.out}`),
    isRunning && progress(analysis.task), problem(analysis.problem),
    analysis.sentences.map((it) => h("p", {}, it)), messages(analysis.warnings),
    h("div", { class: "row" },
      isRunning && button("stop-analysis", "Stop", () => command("stop_analysis"), { disabled: !mayCommand() }),
      analysis.outcome === "finished" && (analysis.is_file
        ? h("a", { id: "download", class: "button primary", href: fileAddress(analysis.out), download: "" }, `Download ${analysis.out}`)
        : resultLink(analysis.out, `Open ${analysis.out}`, { id: "open-result", class: "button primary" }))),
  ]);
  const disabled = isRunning || !mayCommand();
  update(byId("listing"), [now.overview.files, disabled, rigIsFree(), [...ticked]], () => {
    const cards = [results(), sessions(disabled), ivis(disabled), others(disabled)].filter(Boolean);
    return cards.length ? cards : h("p", { class: "card" }, "There is nothing here yet. Record a scan, or copy sessions or IVIS folders into this folder.");
  });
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

const analyse = (name, fields) => async () => { await command(name, fields); scrollTo(0, 0); };
const reconstruct = (name, disabled) => action("Reconstruct", name, analyse("reconstruct", { names: [name] }), disabled);

function results() {
  return card("Results", ["Folder", "Animal", "Holds", "Made"], files("results"), (it) => [
    resultLink(it.name, it.name === "." ? now.overview.folder : it.name), who(it),
    it.problem ? problem(it.problem) : [it.summary ?? KINDS[it.kind], it.warnings > 0 && ` · ⚠ ${counted(it.warnings, "warning")}`],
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
      action("More", it.name, () => askForMore(it.name), disabled || !it.has_light),
    ],
  ], h("div", { class: "row" },
    button("cohort", "Build a cohort", analyse("reconstruct", { names }), { disabled: disabled || names.length < 2 }),
    h("p", { class: "quiet" }, "Tick two sessions or more, to follow each animal over the days and to compare the groups.")));
}

function ivis(disabled) {
  const entries = files("ivis").toSorted((a, b) => a.name.localeCompare(b.name)), names = tickedOf(entries);
  return card("IVIS images", ["Folder"], entries, ({ name }) => [
    tick(name),
    [action("Flux", name, analyse("flux", { names: [name] }), disabled), action("Reconstruct", name, () => askForStudy(name), disabled),
      action("Spectrum", name, () => askForCells(name), disabled)],
  ], h("div", { class: "row" },
    button("flux", "Measure the flux of the ticked ones", analyse("flux", { names }), { disabled: disabled || !names.length })));
}

function others(disabled) {
  const entries = [...files("studies").filter((it) => it.has_measurement), ...files("listings")];
  return card("Studies that name a measurement, and tables that list files", ["File"], entries, ({ name, has_measurement }) => [
    name, [!has_measurement && action("Flux", name, analyse("flux", { names: [name] }), disabled), reconstruct(name, disabled)],
  ]);
}

function askForMore(name) {
  const choice = (id, label, go) => button(id, label, () => { closeDialog(); go(); });
  openDialog(name, h("div", { class: "row" },
    choice("session-flux", "Measure each view's flux", analyse("flux", { names: [name] })),
    choice("session-export", "Export as OME-TIFF", analyse("export", { name })),
    choice("session-spectrum", "Measure a dish's spectrum", () => askForCells(name)),
    button("cancel", "Cancel", closeDialog)));
}

function askForCells(name) {
  const cells = h("input", { autocomplete: "off" });
  function go() {
    const typed = cells.value.replaceAll(" ", "");
    if (typed && !/^\d+(\.\d+)?e\d+$|^\d+$/i.test(typed)) return showError("cells", "Write it like 100000 or 1e5.");
    closeDialog();
    analyse("spectrum", { name, cells: typed ? Number(typed) : null })();
  }
  openDialog(`The spectrum of ${name}`,
    h("p", {}, "These must be images of a dish of your own cells, through two filters or more. A study can then use their spectrum."),
    field("cells", "The number of cells", cells, "Give this to learn the light of one cell."),
    h("div", { class: "row" }, button("spectrum-go", "Measure it", go, { class: "primary" }), button("cancel", "Cancel", closeDialog)));
}

function askForStudy(name) {
  const spectrum = h("select", {}, options(spectra(files("tables"))));
  const side = h("select", {}, options([["back", "Its back"], ["belly", "Its belly"], ["left", "Its left side"], ["right", "Its right side"]]));
  const go = () => { closeDialog(); analyse("reconstruct_ivis", { name, spectrum: spectrum.value, side: side.value })(); };
  openDialog(`Reconstruct ${name}`,
    h("p", {}, "The built-in mouse is fitted to each animal in the photograph. Your choices are saved as a study."),
    h("div", { class: "fields" },
      field("ivis-spectrum", "Your luciferase's spectrum", spectrum, "A measured table of wavelength and power, in this folder, gives narrower error bars than a model."),
      field("ivis-side", "What the camera sees of the animal", side)),
    h("div", { class: "row" }, button("ivis-go", "Reconstruct", go, { class: "primary" }), button("cancel", "Cancel", closeDialog)));
}
