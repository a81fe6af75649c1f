// Choose the page, and show what belongs to all of them.

import { button, byId, guardClicks, h, update } from "./dom.js";
import { showResult } from "./result.js";
import { showResults } from "./results.js";
import { showScan } from "./scan.js";
import { command, follow, lookAtFolder, now } from "./server.js";
import { showSetup, showWelcome } from "./setup.js";
import { showWho } from "./who.js";

const PAGES = { welcome: showWelcome, setup: showSetup, scan: showScan, results: showResults, result: showResult, who: showWho };
const DOING = { check: "Checking the devices", calibrate: "Calibrating", picture: "Showing the live picture", scan: "Scanning",
  verify: "Running the morning check", accept: "Running the acceptance test", release: "Releasing the camera" };

function render() {
  update(byId("connection"), now.isLost, () => now.isLost && banner("problem",
    "This page has lost its connection to the console, and is trying to reconnect. If the console is still running, so is its scan. " +
    "If it was started again, open the new address that it printed."));
  if (!now.state || !now.overview) return;
  showBanners();
  const [page, argument] = chosenPage();
  for (const name of Object.keys(PAGES)) byId(name).hidden = name !== page;
  const tab = { welcome: "#setup", result: "#results", who: "#results" }[page] ?? `#${page}`;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === tab ? "page" : null;
  PAGES[page](argument);
}

function chosenPage() {
  const [asked, argument] = location.hash.slice(1).split("/");
  const { rig, files } = now.overview;
  const usual = now.state.jobs.scan ? "scan" : !rig && ["ivis", "sessions", "results", "frames", "anatomies", "listings"].some((kind) => files[kind]) ? "results" : "setup";
  const page = Object.hasOwn(PAGES, asked) ? asked : usual;
  if (!asked) history.replaceState(null, "", `#${page}`);
  return [!rig && ["setup", "scan"].includes(page) && !now.state.jobs.scan ? "welcome" : page, decodeURIComponent(argument ?? "")];
}

const banner = (kind, text, ...controls) => h("div", { class: `banner ${kind}` }, h("p", {}, text), controls);

function showBanners() {
  const { running, is_watching, jobs } = now.state;
  byId("folder").textContent = now.overview.folder;
  const status = now.isLost ? "? The console does not answer" : running ? `● ${DOING[running]}` : "○ The rig is idle";
  update(byId("rig-status"), status, () => status);
  update(byId("control"), is_watching, () => is_watching && banner("",
    "Another page commands the rig. This one only watches.",
    button("take-control", "Take control", () => command("take_control"))));
  update(byId("refusal"), now.refusal, () => now.refusal && banner("problem", `✗ ${now.refusal}`,
    button("dismiss", "Dismiss", () => { now.refusal = null; render(); })));
  const due = Object.values(jobs).filter((job) => job.reminders.length && !sessionStorage.getItem(`done ${job.began_s}`));
  update(byId("reminders"), due.map((job) => job.began_s), () => due.map((job) => banner("", job.reminders[0],
    button(`done-${job.kind}`, "Done", () => { sessionStorage.setItem(`done ${job.began_s}`, "yes"); render(); }))));
  const question = !now.isLost && Object.values(jobs).find((job) => job.question)?.question;
  update(byId("question"), [question, is_watching], () => question && ask(question, is_watching));
  document.title = `${question ? "Waiting for you · " : ""}bltomo console`;
}

function ask({ number, text }, disabled) {
  const input = !text.split("\n").at(-1).includes("press Enter") && h("input", { "aria-label": "Your answer", disabled });
  const done = h("button", { id: "answer", class: "primary", disabled }, input ? "Send" : "Done");
  const onsubmit = (event) => {
    event.preventDefault();
    command("answer", { number, text: input ? input.value : "" });
    document.querySelector("main").focus({ preventScroll: true });
  };
  setTimeout(() => (input || done).focus());
  return h("form", { class: "banner", onsubmit }, h("p", {}, text), input, done);
}

addEventListener("hashchange", () => { render(); scrollTo(0, 0); lookAtFolder(); });
addEventListener("focus", lookAtFolder);  // files may have been copied in meanwhile
guardClicks(render);
follow(render);
