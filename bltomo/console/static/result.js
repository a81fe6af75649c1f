// One result: its sources in 3-D and in slices, and its files.

import { byId, fileAddress, h, messages, problem, table, update, who } from "./dom.js";
import { address, files, get, now } from "./server.js";
import { slices } from "./slices.js";

let plotly;

export function showResult(name) {
  const entry = files("results").find((it) => it.name === name);
  update(byId("result"), [name, entry], () => {
    const page = h("div", { class: "column" }, h("p", {}, "Reading the result…"));
    get("result", { name }).then((found) => page.replaceChildren(...content(name, found).filter(Boolean)));
    return page;
  });
}

const card = (title, ...parts) => h("section", { class: "card" }, h("h2", {}, title), parts);
const size = (bytes) => bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;

function content(name, found) {
  const title = name === "." ? now.overview.folder : name;
  if (found.refused) return [card(title, problem(found.refused))];
  const base = (path) => path.split("/").at(-1), report = found.files.find((it) => base(it.name) === "report.html");
  const pictures = found.files.filter((it) => /^flux-.*\.png$/.test(base(it.name))), { digest } = found;
  const outlined = found.figures.findIndex((it) => it.includes("outline on each photograph"));
  const figures = found.files.filter((it) => /^((grid|curves|survival)\b.*\.(png|svg|pdf)|prism\.xlsx|methods\.txt)$/.test(base(it.name)));
  const link = (it, attributes) => h("a", { href: fileAddress(it.name), download: base(it.name), ...attributes }, base(it.name));
  const none = found.explains_the_light ? "No source stands out from the noise." : "The fit failed: there is light, but no source explains it.";
  return [
    card(found.animal ? [`Mouse ${found.animal}`, found.who.subject].filter(Boolean).join(": ") : title,
      digest && [
        digest.failures.map((it) => problem(it)),
        digest.answer.length > 0 && h("div", { id: "study-answer", class: "answer" }, digest.answer.map((it) => h("p", {}, it))),
        h("p", { class: "quiet" }, digest.headline), messages(digest.warnings),
      ],
      !digest && !found.method && h("p", {}, "This result's numbers and warnings are in its report."),
      found.method && [
        h("p", { class: "quiet" }, [found.animal && title, who(found.who), `method ${found.method}`].filter(Boolean).join(" · ")),
        h("p", { id: "verdict" }, h("strong", {}, found.verdict)),
        found.photons.length > 0 && table(found.photons),
        found.table ? table(found.table) : h("p", {}, none), messages(found.warnings),
      ],
      report && h("div", { class: "row" },
        h("a", { id: "report", class: found.method ? "button" : "button primary", href: fileAddress(report.name), target: "_blank" }, "Open the full report"))),
    digest && figures.length > 0 && card("For your paper", h("div", { id: "for-paper", class: "row" }, figures.map((it) => link(it, { class: "button" })))),
    digest?.tables.length > 0 && card("Numbers", digest.tables.map(({ title, rows }) =>
      h("details", { open: rows.length < 14 }, h("summary", {}, title), table(rows)))),
    outlined >= 0 && card("On the photograph", h("div", { class: "pictures" },
      h("img", { id: "outlined", src: address(`figures/${outlined}`, { name }), alt: found.figures[outlined] }))),
    found.method && card("Slices through the anatomy", slices(name, found)),
    found.method && card("In 3-D", h("p", { class: "quiet" }, "Drag to turn it. Click a tissue's name to hide it."), scene(name)),
    !found.method && found.figures.length + pictures.length > 0 && card("Pictures", h("div", { class: "pictures" },
      found.figures.map((alt, number) => h("img", { src: address(`figures/${number}`, { name }), alt })),
      pictures.map((it) => h("img", { src: fileAddress(it.name), alt: base(it.name), loading: "lazy" })))),
    card("Download",
      h("ul", { class: "links" },
        found.files.map((it) => h("li", {}, link(it), ` (${size(it.bytes)})`))),
      found.figures.length > 0 && [h("h3", {}, "The report's figures"), h("ul", { class: "links" }, found.figures.map((label, number) =>
        h("li", {}, h("a", { href: address(`figures/${number}`, { name }), download: `${label}.png` }, label))))]),
  ];
}

function scene(name) {
  const view = h("div", { id: "scene", role: "img", "aria-label": "The sources within the see-through body" });
  plotly ??= new Promise((onload) => document.head.append(h("script", { src: "static/plotly.js", onload })));
  Promise.all([get("scene", { name }), plotly]).then(([{ data, layout, config }]) => {
    if (!view.isConnected) return;
    for (const label of layout.scene.annotations ?? []) Object.assign(label, { bgcolor: "#252a32", arrowcolor: "#d3d7dd" });
    Plotly.newPlot(view, data, { ...layout, paper_bgcolor: "#171a1f" }, { ...config, responsive: true });
  });
  return view;
}
