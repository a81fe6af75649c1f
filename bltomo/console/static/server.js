// The page's link to the server. The page keeps nothing of its own: it shows what is there.

// A reload is the same client, and another tab is not.
const isReload = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
const client = (isReload && sessionStorage.getItem("client")) || crypto.randomUUID();
sessionStorage.setItem("client", client);

// `state` is what is going on, and `overview` is what the folder holds.
export const now = { state: null, stateAt: 0, overview: null, refusal: null, isLost: false };
let render = () => {};

export const address = (path, query) => `api/${path}?${new URLSearchParams(query)}`;

export async function get(path, query = {}) {
  const response = await fetch(address(path, query));
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Gives the answer. A refusal is shown at the top, unless the caller shows it `inPlace`.
export async function command(name, fields = {}, { inPlace = false } = {}) {
  let answer;
  try {
    const response = await fetch(`api/commands/${name}`, {
      method: "POST",
      headers: { "Content-Type": "application/json", "X-Client": client },
      body: JSON.stringify(fields),
    });
    const isJson = response.headers.get("Content-Type") === "application/json";
    answer = isJson ? await response.json() : { refused: await response.text() };
  } catch {
    answer = { refused: "The console did not answer, so that may not have been done." };
  }
  now.refusal = inPlace ? null : answer.refused;
  render();
  return answer;
}

let looks = 0;

export async function lookAtFolder() {
  const look = ++looks;
  const overview = await get("overview").catch(() => null);
  if (overview && look === looks) now.overview = overview;
  render();
}

const endings = (state) => JSON.stringify([
  Object.values(state?.jobs ?? {}).map((job) => [job.kind, job.outcome]),
  state?.analysis?.outcome,
  state?.chosen,
]);

export async function follow(onChange) {
  render = onChange;
  for (;;) {
    let state;
    try {
      state = await get("state", { client, known: now.isLost ? "" : now.state?.version ?? "" });
    } catch {
      now.isLost = true;
      render();
      await new Promise((wake) => setTimeout(wake, 2000));
      continue;
    }
    // Files appear when a job ends.
    if (now.isLost || !now.overview || endings(state) !== endings(now.state)) lookAtFolder();
    Object.assign(now, { state, stateAt: performance.now(), isLost: false });
    render();
  }
}

export const files = (kind) => now.overview.files[kind] ?? [];
export const mayCommand = () => !now.state.is_watching && !now.isLost;
// The live picture gives way to any other job.
export const rigIsFree = () => mayCommand() && [null, "picture"].includes(now.state.running);
