// Say who is who by clicking on the mice.

import { askForFluxes } from "./dialogs.js";
import { button, byId, closeDialog, field, h, openDialog, options, problem, showError, typedNumber, update } from "./dom.js";
import { miceIn, micePicture } from "./mice.js";
import { command, files, get, lookAtFolder } from "./server.js";

const SAME_PLACE_MM = 16;
const VIEWS = [["", "The only view"], ["dorsal", "Dorsal"], ["ventral", "Ventral"], ["left", "Left side"], ["right", "Right side"]];
const FATES = [["", "Alive when last imaged"], ["died", "Died"], ["culled", "Culled"], ["censored", "Left the study alive"]];

const images = new Map();  // by folder: its day, view and reporter, and its mice by their number
const fates = new Map();  // by keyOf
let stamp = null, isUnsaved = false;

const keyOf = ({ subject, group }) => JSON.stringify([group ?? "", subject].map((it) => it.toLowerCase()));
const named = () => [...images.values()].flatMap((image) => [...image.mice.values()]);
const animals = () => [...new Map(named().map((it) => [keyOf(it), it])).values()];
const withOwn = (pairs, value) => pairs.some(([it]) => it === value) ? pairs : [...pairs, [value, value]];

addEventListener("beforeunload", (event) => { if (isUnsaved) event.preventDefault(); });

export function showWho() {
  // The images of a sequence show the same mice, so the sequence stands for them.
  const all = files("ivis"), isWithin = (it) => all.some(({ name }) => it.name.startsWith(`${name}/`) || (name === "." && it.name !== "."));
  const entries = all.filter((it) => !isWithin(it)).toSorted((a, b) => a.recorded_s - b.recorded_s || a.name.localeCompare(b.name));
  update(byId("who"), entries.map(({ name }) => name), () => {
    const page = h("div", { class: "column" });
    load(entries).then((refused) => {
      page.replaceChildren(...refused ? [h("section", { class: "card" }, problem(refused))] : content(entries));
      if (!refused) showAll();
    });
    return page;
  });
}

async function load(entries) {
  if (stamp === null) {
    const found = await get("who");
    if (found.refused) return found.refused;
    stamp = found.stamp;
    for (const row of found.rows) {
      if (row.fate) fates.set(keyOf(row), { subject: row.subject, group: row.group, fate: row.fate, day: row.day });
      if (!row.file) continue;
      if (!images.has(row.file)) images.set(row.file, { day: row.day ?? "", view: row.view ?? "", reporter: row.reporter ?? "", mice: new Map() });
      images.get(row.file).mice.set(Number(row.animal), { subject: row.subject, group: row.group ?? "", exclude: row.exclude ?? "" });
    }
  }
  // A new image's day is counted from the first, as the table has it.
  const first = entries.find(({ recorded_s }) => recorded_s), firstDay = Number(images.get(first?.name)?.day ?? 0);
  const dayOf = (seconds) => seconds ? String(firstDay + Math.round((seconds - first.recorded_s) / 86400)) : "";
  for (const { name, recorded_s } of entries) {
    if (!images.has(name)) images.set(name, { day: dayOf(recorded_s), view: "", reporter: "", mice: new Map() });
  }
}

function content(entries) {
  return [
    h("section", { class: "card pinned" }, h("h2", {}, "Who is who"),
      h("p", {}, "Name the mice of each cage once. On its later images, choose the image that shows the same mice: each name goes to the mouse in the same place. Click on any mouse to correct it."),
      h("div", { class: "row" },
        button("who-measure", "Save and measure", async () => { const name = await save(); if (name) askForFluxes(name); }, { class: "primary" }),
        button("who-save", "Save", save), h("div", { id: "who-outcome", role: "status" }))),
    h("div", { class: "cages" }, entries.map(({ name }) => imageCard(name))),
    h("section", { class: "card", id: "fates" }),
  ];
}

function changed(name) {
  isUnsaved = true;
  byId("who-outcome").replaceChildren("There are unsaved changes.");
  if (name) showAll();
}

function imageCard(name) {
  const image = images.get(name);
  const oninput = (key) => ({ target }) => { image[key] = target.value; changed(); };
  const onchange = ({ target }) => copyNames(target.value, name);
  return h("section", { class: "card", "data-image": name }, h("h3", {}, name),
    h("div", { id: `mice-${name}` }, h("p", { class: "quiet" }, "Finding the mice…")),
    h("div", { class: "fields" },
      field(`day-${name}`, "Day", h("input", { value: image.day, oninput: oninput("day"), autocomplete: "off" })),
      field(`view-${name}`, "View", h("select", { oninput: oninput("view") }, options(withOwn(VIEWS, image.view), image.view))),
      field(`reporter-${name}`, "Reporter, if several", h("input", { value: image.reporter, oninput: oninput("reporter") })),
      field(`same-${name}`, "The same mice as", h("select", { onchange }))),
    h("div", { class: "row" }, button(`name-all-${name}`, "Name them all", () => askForCage(name))));
}

function showAll() {
  const sources = [...images].filter(([, { mice }]) => mice.size).map(([name, { mice }]) => [name, `${[...mice.values()][0].subject}… in ${name}`]);
  for (const [name, { mice }] of [...images].filter(([name]) => byId(`mice-${name}`))) {
    byId(`same-${name}`).replaceChildren(...options([["", "Choose…"], ...sources.filter(([other]) => other !== name)]));
    const label = (number) => mice.has(number) ? `${mice.get(number).exclude ? "✗ " : ""}${mice.get(number).subject}` : `${number}: who?`;
    miceIn(name).then((found) => update(byId(`mice-${name}`), [...mice], () =>
      micePicture(name, found, { label, onpick: (number) => askForMouse(name, number), isMarked: (number) => mice.has(number) })));
  }
  showFates();
}

async function copyNames(from, to) {
  const [old, fresh] = await Promise.all([miceIn(from), miceIn(to)]), { mice } = images.get(to);
  if (old.refused || fresh.refused) return;
  const place = (found, mouse) => mouse.middle_mm[0] - found.size_mm[0] / 2;
  mice.clear();
  fresh.mice.forEach((mouse, index) => {
    const twin = old.mice.findIndex((it) => Math.abs(place(old, it) - place(fresh, mouse)) < SAME_PLACE_MM);
    const who = images.get(from).mice.get(twin + 1);
    if (who) mice.set(index + 1, { ...who, exclude: "" });
  });
  changed(to);
}

const suggesting = (id, values) => h("datalist", { id }, options([...new Set(values)].map((it) => [it, it])));

function ask(title, go, ...parts) {
  const onsubmit = (event) => { event.preventDefault(); go(); };
  openDialog(title, h("form", { onsubmit }, parts, suggesting("groups", named().map(({ group }) => group)),
    h("div", { class: "row" }, h("button", { id: "name-go", class: "primary" }, "Done"), button("cancel", "Cancel", closeDialog))));
}

function askForMouse(name, number) {
  const { mice } = images.get(name), was = mice.get(number) ?? { subject: "", group: [...mice.values()][0]?.group ?? "", exclude: "" };
  const group = h("input", { value: was.group, list: "groups" }), exclude = h("input", { value: was.exclude });
  const oninput = ({ target }) => { group.value = animals().find((it) => it.subject === target.value)?.group ?? group.value; };
  const subject = h("input", { value: was.subject, list: "subjects", autocomplete: "off", oninput });
  ask(`Mouse ${number} of ${name}`, () => {
    const who = { subject: subject.value.trim(), group: group.value.trim(), exclude: exclude.value.trim() };
    if ([...mice].some(([other, it]) => other !== number && keyOf(it) === keyOf(who))) return showError("mouse-subject", "Another mouse of this image has that name.");
    if (who.subject) mice.set(number, who);
    else mice.delete(number);
    closeDialog();
    changed(name);
  }, h("div", { class: "fields" }, field("mouse-subject", "Name", subject), field("mouse-group", "Group", group),
    field("mouse-exclude", "Reason to exclude it here", exclude, "Any text leaves this one image of it out of the statistics.")),
  suggesting("subjects", animals().map((it) => it.subject)));
}

async function askForCage(name) {
  const found = await miceIn(name), group = h("input", { list: "groups" }), typed = h("input", { autocomplete: "off" });
  if (found.refused) return;
  ask(`The mice of ${name}`, () => {
    const own = group.value.trim(), { mice } = images.get(name);
    const others = [...images].filter(([other]) => other !== name).flatMap(([, it]) => [...it.mice.values()]);
    const taken = new Set(others.filter((it) => it.group === own).map(keyOf)).size;
    const names = typed.value.trim() ? typed.value.split(/[,;]/).map((it) => it.trim()) : found.mice.map((_, index) => `${own || "mouse"} ${taken + index + 1}`);
    if (new Set(names.filter(Boolean)).size !== found.mice.length || names.length !== found.mice.length) return showError("cage-names", `Give ${found.mice.length} different names, with commas between them.`);
    mice.clear();
    names.forEach((subject, index) => mice.set(index + 1, { subject, group: own, exclude: "" }));
    closeDialog();
    changed(name);
  }, h("div", { class: "fields" }, field("cage-group", "Group", group),
    field("cage-names", "Names, from the left", typed, "Put commas between them, or leave this empty to number them.")));
}

function showFates() {
  const row = (who, index) => {
    const own = fates.get(keyOf(who)) ?? { subject: who.subject, group: who.group, fate: "", day: "" };
    const oninput = (key) => ({ target }) => { own[key] = target.value; fates.set(keyOf(who), own); changed(); };
    const days = [...images.values()].filter(({ mice }) => [...mice.values()].some((it) => keyOf(it) === keyOf(who))).map(({ day }) => Number(day));
    return h("tr", {}, h("th", { scope: "row" }, who.subject), h("td", {}, who.group), h("td", {}, `${days.length}, until day ${Math.max(...days)}`),
      h("td", {}, h("select", { id: `fate-${index}`, "aria-label": `The fate of ${who.subject}`, oninput: oninput("fate") }, options(withOwn(FATES, own.fate), own.fate))),
      h("td", {}, h("input", { value: own.day, size: 6, "aria-label": `The day of the fate of ${who.subject}`, oninput: oninput("day") })));
  };
  byId("fates").replaceChildren(...animals().length ? [h("h2", {}, "What became of them"), h("div", { class: "scrolls" }, h("table", {},
    h("thead", {}, h("tr", {}, ["Name", "Group", "Images", "Fate", "On day"].map((it) => h("th", {}, it)))), h("tbody", {}, animals().map(row))))] : []);
}

// Gives the table's name, if it was saved.
async function save() {
  const known = new Set(named().map(keyOf));
  const rows = [
    ...[...images].flatMap(([file, { mice, ...shared }]) => [...mice].map(([animal, who]) => ({ file, animal, ...who, ...shared }))),
    ...[...fates].filter(([key, { fate }]) => fate && known.has(key)).map(([, it]) => it),
  ].map((it) => ({ ...it, day: typedNumber(it.day) }));
  const undated = rows.find(({ day }) => !Number.isFinite(day));
  const answer = undated ? { refused: `Give ${undated.file ?? `the fate of ${undated.subject}`} its day, as a number.` }
    : await command("save_who", { stamp, rows }, { inPlace: true });
  byId("who-outcome").replaceChildren(problem(answer.refused) || h("p", { class: "good" }, `✓ Saved as ${answer.name}.`));
  if (answer.refused) return null;
  [stamp, isUnsaved] = [answer.stamp, false];
  lookAtFolder();
  return answer.name;
}
