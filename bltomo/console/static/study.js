// The study as a form, and any settings file as text.

import { button, byId, closeDialog, field, h, messages, openDialog, options, problem, showError, spectra, update } from "./dom.js";
import { command, files, get, lookAtFolder, now, rigIsFree } from "./server.js";

const forms = new Map();  // each study's unsaved edits, and the outcome of its last saving, outlive a redrawing

function form() {
  const name = now.overview.study?.name;
  if (!forms.has(name)) forms.set(name, { edits: new Map(), outcome: {} });
  return forms.get(name);
}

export const hasUnsavedEdits = () => form().edits.size > 0;

export function chooser(what, label, kind, disabled) {
  const names = files(kind).filter((it) => !it.has_measurement || it.name === now.overview[what].name).map(({ name }) => [name, name]);
  const onchange = (event) => command("choose", { what, name: event.target.value });
  return names.length > 1 && field(`choose-${what}`, label, h("select", { onchange, disabled }, options(names, now.overview[what].name)));
}

export async function editAsText(name) {
  const { text, stamp, refused } = await get("text", { name });
  const area = h("textarea", { "aria-label": `The text of ${name}`, spellcheck: "false" }, text);
  const fault = h("div", { role: "alert" }, problem(refused));
  async function save() {
    const answer = await command("save_text", { name, stamp, text: area.value }, { inPlace: true });
    if (answer.refused) return fault.replaceChildren(problem(answer.refused));
    closeDialog();
    lookAtFolder();
  }
  openDialog(name, area, fault, h("div", { class: "row" },
    button("save-text", "Save", save, { class: "primary", disabled: Boolean(refused) }), button("cancel", "Cancel", closeDialog)));
  byId("dialog").oncancel = (event) => { if (area.value !== text) event.preventDefault(); };  // Esc loses no edits
}

function choices({ kind, value }) {
  const named = (prefix, label) => files("anatomies").map(({ name }) => [`${prefix}:${name}`, `${label}: ${name}`]);
  const pairs = {
    plan: [["fixed", "Fixed: every band at every angle"], ["adaptive", "Adaptive"]],
    table: [["", "None"], ...files("tables").map(({ name }) => [name, name])],
    spectrum: [["", "None"], ...spectra(files("tables"))],
    anatomy: [["atlas:mouse", "The built-in mouse"], ...named("anatomy", "Segmented"), ...named("ct", "Raw CT")],
  }[kind];
  return pairs.some(([known]) => known === value) ? pairs : [[value, value || "As typed in the file"], ...pairs];
}

function control(spec) {
  const { edits } = form(), value = edits.get(spec.key) ?? spec.value;
  const oninput = ({ target }) => {
    const typed = spec.kind === "flag" ? target.checked : target.value;
    if (typed === spec.value) edits.delete(spec.key);
    else edits.set(spec.key, typed);
    form().outcome = { errors: form().outcome.errors };
    showOutcome();
  };
  if (spec.kind === "flag") return h("input", { type: "checkbox", checked: value, oninput });
  if (["plan", "table", "spectrum", "anatomy"].includes(spec.kind)) return h("select", { oninput }, options(choices(spec), value));
  return h("input", { value, oninput, autocomplete: "off" });
}

async function save(event) {
  event.preventDefault();
  const { name, stamp } = now.overview.study, own = form();
  byId("study-outcome").replaceChildren("Saving and checking…");
  const outcome = await command("save_form", { name, stamp, changes: Object.fromEntries(own.edits) }, { inPlace: true });
  if (!outcome.errors && !outcome.refused) {
    own.edits.clear();
    await lookAtFolder();
  }
  own.outcome = outcome;
  showOutcome();
  document.querySelector("#study [aria-invalid=true]")?.focus();
}

function showOutcome() {
  const { edits, outcome } = form(), { errors, refused, warnings } = outcome;
  for (const input of document.querySelectorAll("#study form .field :is(input, select)")) showError(input.id, errors?.[input.id]);
  byId("study-outcome")?.replaceChildren(h("div", {}, edits.size > 0 && h("p", {}, "There are unsaved changes."),
    problem(errors && `Nothing was saved. ${errors[""] ?? "See the marked fields."}`), problem(refused ?? outcome.problem),
    warnings && !edits.size && [h("p", { class: "good" }, "✓ Saved."), messages(warnings)]));
}

export function showStudy() {
  const { study } = now.overview, disabled = !rigIsFree();
  const names = ["studies", "tables", "anatomies"].map((kind) => files(kind).map(({ name }) => name));
  const fault = study?.problem ?? (!now.overview.rig?.problem && now.overview.plan?.problem);
  const fieldOf = (spec) => field(spec.key, spec.label, control(spec), spec.hint);
  const group = (title, specs, note) => h("fieldset", { disabled }, h("legend", {}, title),
    note && h("p", { class: "quiet" }, note), h("div", { class: "fields" }, specs.map(fieldOf)));
  const before = byId("study-outcome");
  update(byId("study"), [study, disabled, names, fault], () => [
    h("h2", {}, "Study"),
    !study ? h("p", {}, "The folder has no study file. Copy one in.") : [
      chooser("study", "Study file", "studies", disabled),
      problem(fault),
      h("form", { onsubmit: save },
        study.groups?.map(({ title, fields }) => group(title, fields)),
        study.bands && group("The bands", study.bands.flatMap((it) => it.fields),
          "A band's share is the fraction of the source's power in that band. An exposure is in seconds, or auto."),
        h("div", { class: "row" },
          study.groups && h("button", { id: "save-study", class: "primary", disabled }, "Save the study"),
          button("edit-study", "Edit it as text", () => editAsText(study.name), { disabled })),
        h("div", { id: "study-outcome", role: "status" })),
    ],
  ]);
  if (byId("study-outcome") !== before) showOutcome();
}
