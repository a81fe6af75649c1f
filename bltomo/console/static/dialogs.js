// The questions that an analysis asks before it starts.

import { button, closeDialog, field, h, openDialog, options, problem, showError, spectra, typedNumber } from "./dom.js";
import { ellipseOn, miceIn, micePicture } from "./mice.js";
import { command, files, get, lookAtFolder } from "./server.js";

const SIDES = [["back", "Its back"], ["belly", "Its belly"], ["left", "Its left side"], ["right", "Its right side"]];
const SPECTRUM_HINT = "A measured table of wavelength and power, in this folder, gives narrower error bars than a model.";

const select = (pairs, chosen) => h("select", {}, options(pairs, chosen));
const asPairs = (names) => names.map((it) => [it, it]);
const ending = (id, label, go, ...more) => h("div", { class: "row" }, button(id, label, go, { class: "primary" }), more, button("cancel", "Cancel", closeDialog));

export async function analyse(name, fields) {
  closeDialog();
  await command(name, fields);
  location.hash = "results";
  scrollTo(0, 0);
}

const controlField = (groups) => field("control-group", "The control group", select([["", "The one named like a control"], ...asPairs(groups)]));
const valueOf = (id) => document.querySelector(`#dialog #${id}`)?.value ?? "";

export function askWho({ name, subject, group, day }) {
  const input = (value) => h("input", { value, autocomplete: "off" }), fault = h("div", { role: "alert" });
  async function go() {
    const typedDay = typedNumber(valueOf("true-day"));
    if (typedDay !== null && !Number.isFinite(typedDay)) return showError("true-day", "Write a plain number.");
    const fields = { session: name, subject: valueOf("true-subject"), group: valueOf("true-group"), day: typedDay };
    const { refused } = await command("correct_who", fields, { inPlace: true });
    if (refused) return fault.replaceChildren(problem(refused));
    closeDialog();
    lookAtFolder();
  }
  openDialog(`Which animal is in ${name}?`,
    h("div", { class: "fields" }, field("true-subject", "Animal's name", input(subject)), field("true-group", "Group", input(group)), field("true-day", "Day", input(day))),
    h("p", { class: "quiet" }, "The file keeps its name, and a record of what was first typed. Results that you made earlier do not change."),
    fault, ending("correct-go", "Correct it", go));
}

export async function askForFluxes(name, chosen = "whole") {
  const { groups, regions, refused } = await get("choices", { name });
  if (refused) return openDialog(name, problem(refused), button("cancel", "Close", closeDialog));
  const backgrounds = [["", "None"], ...groups.map((it) => [it, `The group ${it}, which has no tumour`]), ...regions.slice(1).map((it) => [it, `The region ${it}`])];
  function go() {
    const scale = ["scale-low", "scale-high"].map((id) => typedNumber(valueOf(id))), isSet = scale.some((it) => it !== null);
    if (isSet && !(scale[0] > 0 && scale[1] > scale[0])) return showError("scale-high", "Give both ends, such as 1e4 and 1e7.");
    analyse("flux", { names: [name], region: valueOf("region"), background: valueOf("background"), control: valueOf("control-group"), scale: isSet ? scale : null });
  }
  openDialog(`Measure ${name}`,
    h("div", { class: "fields" },
      field("region", "The region that the curves use", select(asPairs(regions), chosen), "Leave out any organ that glows steadily."),
      field("background", "The background to subtract", select(backgrounds)),
      groups.length > 1 && controlField(groups),
      field("scale-low", "The figure's lowest radiance", h("input", { autocomplete: "off" }), "In photons/s/cm²/sr. Leave both empty to show all the light."),
      field("scale-high", "The figure's highest radiance", h("input", { autocomplete: "off" }))),
    ending("flux-go", "Measure", go, files("ivis").length > 0 && button("draw", "Draw a region", () => askForRegion(name))));
}

function askForRegion(table) {
  const entries = files("ivis").toSorted((a, b) => b.recorded_s - a.recorded_s);
  const image = select(asPairs(entries.map(({ name }) => name))), holder = h("div"), fault = h("div", { role: "alert" });
  let corners = () => null;
  image.onchange = async () => {
    const name = image.value;
    corners = () => null;
    holder.replaceChildren("Finding the mice…");
    const found = await miceIn(name), picture = micePicture(name, found);
    if (name !== image.value) return;
    holder.replaceChildren(picture);
    if (!found.refused) corners = ellipseOn(picture, found.size_mm);
  };
  async function go() {
    const region = valueOf("region-name").trim().replace(/\s+/g, " ");
    const { refused } = corners() ? await command("draw_region", { name: image.value, region, corners_mm: corners() }, { inPlace: true })
      : { refused: "Drag across a mouse first." };
    if (refused) fault.replaceChildren(problem(refused));
    else askForFluxes(table, region);
  }
  openDialog("Draw a region", h("p", {}, "Drag an ellipse on one mouse, with room to spare. It is then found at the same place on every mouse, on every day."),
    h("div", { class: "fields" }, field("region-image", "Image", image), field("region-name", "The region's name", h("input", { value: "tumour" }))),
    holder, fault, ending("region-go", "Keep it", go));
  image.onchange();
}

const lightFields = () => [
  field("ivis-spectrum", "Your luciferase's spectrum", select(spectra(files("tables"))), SPECTRUM_HINT),
  field("ivis-side", "What the camera sees of the animal", select(SIDES)),
];
const light = () => ({ spectrum: valueOf("ivis-spectrum"), side: valueOf("ivis-side") });

export async function askForCohort(name, isOfIvis) {
  const { groups = [] } = await get("choices", { name });
  if (!isOfIvis && groups.length < 2) return analyse("reconstruct", { names: [name] });
  openDialog(`Reconstruct ${name}`,
    isOfIvis && h("p", {}, "The built-in mouse is fitted to each animal that the table names, which takes about a minute for each. A row's view decides its side."),
    h("div", { class: "fields" }, isOfIvis && lightFields(), groups.length > 1 && controlField(groups)),
    ending("cohort-go", "Reconstruct", () => analyse("reconstruct", { names: [name], control: valueOf("control-group"), ...isOfIvis && light() })));
}

export async function askForStudy(name) {
  const animal = select([["", "All of them"]]), holder = h("div", {}, "Finding the mice…");
  const go = () => analyse("reconstruct_ivis", { name, ...light(), animal: Number(animal.value) || null, subject: valueOf("ivis-subject") });
  openDialog(`Reconstruct ${name}`, holder,
    h("div", { class: "fields" }, field("ivis-animal", "Which mouse", animal, "Click on it in the picture."),
      field("ivis-subject", "Its name", h("input", { autocomplete: "off" })), lightFields()),
    ending("ivis-go", "Reconstruct", go));
  const found = await miceIn(name);
  const onpick = (number) => { animal.value = number; animal.onchange(); };
  animal.append(...options((found.mice ?? []).map((_, index) => [index + 1, `Mouse ${index + 1}`])));
  animal.onchange = () => holder.replaceChildren(micePicture(name, found, { label: String, onpick, isMarked: (number) => [0, number].includes(Number(animal.value)) }));
  animal.onchange();
}

export function askForCells(name) {
  const cells = h("input", { autocomplete: "off" }), folder = name.split("/").slice(0, -1).join("/");
  // Images that were taken one by one, and not as a sequence, are each listed by themselves.
  const whole = h("input", { type: "checkbox", id: "whole-folder" });
  function go() {
    const typed = cells.value.replaceAll(" ", "");
    if (typed && !/^\d+(\.\d+)?e\d+$|^\d+$/i.test(typed)) return showError("cells", "Write it like 100000 or 1e5.");
    analyse("spectrum", { name: whole.checked ? folder : name, cells: typed ? Number(typed) : null });
  }
  openDialog(`The spectrum of ${name}`,
    h("p", {}, "These must be images of a dish of your own cells, through two filters or more. A study can then use their spectrum."),
    field("cells", "The number of cells", cells, "Give this to learn the light of one cell."),
    folder && !name.endsWith(".h5") && h("p", {}, h("label", {}, whole, ` Every image in the folder "${folder}" is of this dish, so use them all`)),
    ending("spectrum-go", "Measure it", go));
}

export function askForMore(name) {
  openDialog(name, h("div", { class: "row" },
    button("session-flux", "Measure each view's flux", () => analyse("flux", { names: [name] })),
    button("session-export", "Export as OME-TIFF", () => analyse("export", { name })),
    button("session-spectrum", "Measure a dish's spectrum", () => askForCells(name)),
    button("session-damaged", "Reconstruct without damaged frames", () => analyse("reconstruct", { names: [name], skip_damaged: true })),
    button("cancel", "Cancel", closeDialog)));
}

export function askForFramesStudy({ name, bands }) {
  const kinds = (prefix, label) => files("anatomies").map((it) => [`${prefix}:${it.name}`, `${label}: ${it.name}`]);
  const anatomy = select([...kinds("ct", "Raw CT"), ...kinds("anatomy", "Segmented"), ["atlas:mouse", "The built-in mouse"]]);
  const spectrum = select(spectra(files("tables"))), fault = h("div", { role: "alert" });
  const numbers = [
    ["distance_mm", "From the camera to the stage's axis (mm)"], ["focal_length_px", "Focal length (pixels)", "The distance, divided by a pixel's width on the animal."],
    ["exposure_s", "The calibration's exposure (s)"], ...bands.map((band, index) => [`slope-${index}`, `Slope of ${band} (nW/mm² per count)`]),
  ];
  async function go() {
    const [distance_mm, focal_length_px, exposure_s, ...slopes] = numbers.map(([id]) => typedNumber(valueOf(id)));
    const wrong = numbers.filter(([id]) => !(typedNumber(valueOf(id)) > 0)), point = valueOf("looks-at").trim();
    const looks_at_mm = point ? point.split(/[,;\s]+/).map(typedNumber) : null, isAstray = point && !(looks_at_mm.length === 3 && looks_at_mm.every(Number.isFinite));
    for (const each of numbers) showError(each[0], wrong.includes(each) && "Give a number above zero.");
    showError("looks-at", isAstray && "Give x, y and z, with commas between them.");
    if (wrong.length || isAstray) return;
    const { refused } = await command("study_of_frames", { name, anatomy: anatomy.value, spectrum: spectrum.value, distance_mm, focal_length_px,
      exposure_s, looks_at_mm, slopes: Object.fromEntries(bands.map((band, index) => [band, slopes[index]])) }, { inPlace: true });
    if (refused) return fault.replaceChildren(problem(refused));
    closeDialog();
    lookAtFolder();
  }
  openDialog(`A study of ${name}`, h("p", {}, "The camera's figures and its calibration come from whoever built your imager. The camera is taken to look at the stage's axis with the centre of its image. If it does not, edit the study."),
    h("div", { class: "fields" }, field("frames-anatomy", "Anatomy", anatomy), field("frames-spectrum", "Your luciferase's spectrum", spectrum),
      numbers.map(([id, label, hint]) => field(id, label, h("input", { autocomplete: "off" }), hint)),
      field("looks-at", "Point on the stage's axis (mm)", h("input", { autocomplete: "off" }), "x, y, z in the anatomy. With photographs of a whole mouse, leave it empty.")),
    fault, ending("frames-go", "Save the study", go));
}
