// The tabs under the builder. Each fills a panel for the last query, and stops when `signal` says so.

/** @import {Api} from "./api.js" */
/** @import {Call, Query} from "./forms.js" */
import { element, errorNote, note } from "./dom.js";
import * as forms from "./forms.js";
import { table } from "./table.js";

/** @typedef {(panel: HTMLElement, api: Api, query: Query, signal: AbortSignal) => Promise<void>} View */

const KEPT_EVENTS = 200;

/** @type {View} */
async function rows(panel, api, query, signal) {
  /** @type {(before: number, after?: string) => Promise<void>} */
  const show = async (before, after) => {
    const { data, page } = await api.json(forms.rest(api, query, after).url, { signal });
    const found = page ? data : [data];
    const onward = () => show(before + found.length, page.next).catch((error) => panel.append(errorNote(error)));
    const footer = [note(found.length ? `Rows ${before + 1} to ${before + found.length}` : "No rows")];
    if (page?.next) footer.push(element("button", { onclick: onward }, "Next page"));
    panel.replaceChildren(table(query, found), element("div", { className: "line" }, ...footer));
  };
  await show(0);
}

/** @type {View} */
async function plan(panel, api, query, signal) {
  const { url, body } = forms.plan(api, query);
  panel.append(
    note("The plan needs a Package with the protocol query. Its SQL and conditions need the scope caprail:explain."),
  );
  const { steps } = await api.json(url, { body, signal });
  for (const { source, statement, rules = [] } of steps) {
    const lines = [`-- source: ${source}`, ...rules.map(ruleComment), statement];
    panel.append(element("pre", {}, lines.filter(Boolean).join("\n")));
  }
}

/**
 * @param {{entity: string, position: number | null, where?: string}} rule
 * @returns {string}
 */
function ruleComment({ entity, position, where }) {
  if (position === null) return `-- ${entity}: no rule lets you read any row`;
  return `-- ${entity}: rules[${position}]${where ? ` where ${where.trim().replaceAll("\n", " ")}` : ""}`;
}

/** @type {View} */
async function live(panel, api, query, signal) {
  const events = element("div");
  const state = note("Changes to these rows appear here as they are made.");
  panel.append(state, events);
  try {
    await api.follow(forms.stream(api, query).url, signal, (event, data) => {
      events.prepend(element("pre", {}, `${new Date().toLocaleTimeString()}  ${event}  ${data}`));
      events.children[KEPT_EVENTS]?.remove();
    });
    state.textContent = "The stream has ended.";
  } catch (error) {
    state.textContent = "A stream needs an entity with changes, and a Package with the protocol stream.";
    throw error;
  }
}

/** @type {(form: (api: Api, query: Query) => Call) => View} */
const command = (form) => async (panel, api, query) => {
  panel.append(element("pre", {}, forms.curl(api, form(api, query))));
};

/** @type {Record<string, View>} */
const VIEWS = {
  Rows: rows,
  Plan: plan,
  curl: command(forms.rest),
  OData: command(forms.odata),
  GraphQL: command(forms.graphql),
  MCP: command(forms.mcp),
  Live: live,
};

/**
 * @param {Api} api
 * @param {AbortSignal} left fires when the Action is left
 * @returns {{parts: HTMLElement[], show: (query: Query) => void}}
 */
export function views(api, left) {
  const holder = element("div");
  let [chosen, running] = ["Rows", new AbortController()];
  /** @type {Query | undefined} */
  let last;

  const draw = () => {
    running.abort();
    running = new AbortController();
    const signal = AbortSignal.any([running.signal, left]);
    const panel = element("div", { role: "tabpanel", ariaLabel: chosen });
    holder.replaceChildren(panel);
    for (const tab of tabs) tab.ariaSelected = String(tab.textContent === chosen);
    if (!last) return panel.append(note("Fill in what is required, and run the query."));
    VIEWS[chosen](panel, api, last, signal).catch((error) => panel.append(errorNote(error)));
  };
  const tabs = Object.keys(VIEWS).map((name) => {
    const onclick = () => {
      chosen = name;
      draw();
    };
    return element("button", { role: "tab", onclick }, name);
  });
  draw();
  return {
    parts: [element("div", { role: "tablist" }, ...tabs), holder],
    show(query) {
      last = query;
      draw();
    },
  };
}
