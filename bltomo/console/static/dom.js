// Build and update the page. Strings only ever become text, never markup.

export const byId = (id) => document.getElementById(id);

export function h(tag, attributes = {}, ...children) {
  const isDrawing = ["svg", "path", "line", "circle", "ellipse", "text"].includes(tag);
  const element = isDrawing
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

const nodes = (children) => [children].flat(Infinity).filter((it) => it || it === 0);
const shown = new WeakMap();
let pressed = null;

// Rebuild an element only if what it shows has changed. Keep the keyboard's place in it, and its fields' errors.
export function update(element, content, build) {
  const key = JSON.stringify(content ?? null);
  if (shown.get(element) === key || element.contains(pressed)) return;
  shown.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement.id;
  const errors = [...element.querySelectorAll("[aria-invalid=true]")].map(({ id }) => [id, byId(`${id}-error`)?.textContent.slice(2)]);
  element.replaceChildren(...nodes(build()));
  for (const [id, message] of errors) if (message && byId(`${id}-error`)) showError(id, message);
  if (focused) byId(focused)?.focus();
}

// A button that is replaced between its press and its release gets no click, so `update` waits for that.
export function guardClicks(render) {
  const press = ({ target }) => { pressed = target.closest?.("button:enabled, a") ?? null; };
  const release = () => pressed && setTimeout(() => { pressed = null; render(); });
  addEventListener("pointerdown", press, true);
  addEventListener("keydown", (event) => event.key === " " && press(event), true);
  for (const name of ["pointerup", "pointercancel", "contextmenu", "keyup"]) addEventListener(name, release, true);
  addEventListener("blur", release);
  // The second click of a double click would repeat the command, or hit the button that took its place.
  addEventListener("click", (event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  }, true);
}

export const button = (id, label, onclick, attributes = {}) =>
  h("button", { id, type: "button", onclick, ...attributes }, label);

export const options = (pairs, chosen) =>
  pairs.map(([value, label]) => h("option", { value, selected: value === chosen }, label));

export const spectra = (tables) =>
  [["firefly", "Firefly luciferase (a model)"], ...tables.filter((it) => it.is_spectrum).map(({ name }) => [name, name])];

export function field(id, label, control, hint) {
  control.id = id;
  control.setAttribute("aria-describedby", `${id}-error ${id}-hint`);
  const isFlag = control.type === "checkbox";
  return h("div", { class: isFlag ? "field flag" : "field" },
    isFlag ? h("label", {}, control, label) : [h("label", { for: id }, label), control],
    h("p", { id: `${id}-error`, class: "error", hidden: true }),
    hint && h("small", { id: `${id}-hint` }, hint));
}

export function showError(id, message) {
  byId(id).setAttribute("aria-invalid", Boolean(message));
  Object.assign(byId(`${id}-error`), { hidden: !message, textContent: `✗ ${message}` });
}

export const problem = (text) => text && h("p", { class: "problem-text" }, `✗ ${text}`);

export const figure = (label, value, id) =>
  h("div", { class: "figure" }, h("small", {}, label), h("b", { id }, value));

export const table = ([head, ...rows]) =>
  h("div", { class: "scrolls" }, h("table", { class: "numbers" },
    h("thead", {}, h("tr", {}, head.map((cell) => h("th", {}, cell)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell)))))));

// A message that is repeated at once is shown once, with its count.
export function messages(list = []) {
  const runs = [];
  for (const message of list) {
    if (runs.at(-1)?.text === message.text) runs.at(-1).times += 1;
    else runs.push({ ...message, times: 1 });
  }
  const item = ({ text, code, times }) => h("li", {}, code !== "other" && "⚠ ", text, times > 1 && ` (${times} times)`, " ",
    code !== "other" && h("a", { href: `manual/reference/warnings.md#${code}`, target: "_blank" }, code));
  return runs.length > 0 && h("ul", { class: "messages" }, runs.map(item));
}

export const progress = (task, otherwise = "Getting ready") => [
  h("p", {}, `${task?.[0] ?? otherwise}…`, task?.[2] > 1 && task[2] < 100 && ` ${task[1]} of ${task[2]} done`),
  h("progress", { "aria-label": "Progress", value: task?.[1], max: task?.[2] || 1 }),
];

// As `update`, for a card whose `build` leaves a place for the job's progress. Only that place is rebuilt
// as the job advances, so that the Stop button stays under the pointer and a screen reader is not interrupted.
export function updateWithProgress(element, job, content, build) {
  update(element, [job && { ...job, task: null }, content], () => build(h("div", { class: "advances" })));
  const place = element.querySelector(".advances");
  if (place) update(place, job.task, () => progress(job.task));
}

export function openDialog(title, ...content) {
  const dialog = byId("dialog");
  dialog.replaceChildren(h("h2", { id: "dialog-title" }, title), ...nodes(content));
  dialog.setAttribute("aria-labelledby", "dialog-title");
  dialog.oncancel = null;
  if (dialog.open) dialog.querySelector("button").focus();
  else dialog.showModal();
}

// A frame of another animal, or of one that has moved, would spoil a session without a trace.
export function ifStillInPlace(session, go) {
  openDialog("Is the same animal still in the box?",
    h("p", {}, `New frames will go into ${session}. They fit only if its animal has not been moved since.`),
    h("div", { class: "row" }, button("cancel", "No, cancel", closeDialog),
      button("confirm", "Yes, it has not moved", () => { closeDialog(); go(); })));
}

export const closeDialog = () => byId("dialog").close();

export function clock(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

// Empty text gives null. A comma that could mark thousands makes it no number.
export function typedNumber(text) {
  const typed = String(text ?? "").trim().replace("−", "-");
  return !typed ? null : /^-?[1-9]\d{0,2},\d{3}$/.test(typed) ? NaN : Number(typed.replace(",", "."));
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const who = ({ subject, group, day }) =>
  [subject, group, day != null && `day ${day}`].filter(Boolean).join(", ");

export const fileAddress = (name) => `files/${name.split("/").map(encodeURIComponent).join("/")}`;
