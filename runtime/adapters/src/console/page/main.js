// Connects, lists the caller's Actions, and shows the one that the URL's fragment names.

/** @import {Action} from "./api.js" */
import { Api } from "./api.js";
import { builder } from "./builder.js";
import { element, errorNote, note } from "./dom.js";
import { views } from "./views.js";

/** @type {(id: string) => HTMLElement} */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string) => string} */
const entered = (id) => /** @type {HTMLInputElement} */ (part(id)).value.trim();

let shown = new AbortController();

/** @returns {Promise<void>} */
async function connect() {
  const api = new Api(entered("version"), entered("credential"), entered("tenant"));
  shown.abort();
  window.onhashchange = null;
  part("actions").replaceChildren();
  try {
    const { data } = await api.json(api.url("rest", "/"));
    document.title = `${data.capability} · Caprail`;
    part("capability").textContent = data.capability;
    part("description").textContent = data.description;
    window.onhashchange = () => show(api, data.actions);
    show(api, data.actions);
  } catch (error) {
    part("action").replaceChildren(errorNote(error), note("The console shows what your Packages offer over REST."));
  }
}

/**
 * @param {Api} api
 * @param {Action[]} actions
 */
function show(api, actions) {
  shown.abort();
  shown = new AbortController();
  const action = actions.find(({ name }) => `#${name}` === location.hash) ?? actions[0];
  const links = actions.map(({ name }) =>
    element("a", { href: `#${name}`, ariaCurrent: name === action.name ? "page" : null }, name),
  );
  part("actions").replaceChildren(...links);
  if (!action) return part("action").replaceChildren(note("No Action is offered to you."));

  const summary = [action.description, `Operations: ${action.operations.join(", ") || "none"}`]
    .filter(Boolean)
    .join(" · ");
  const heading = element("div", { className: "line" }, element("h2", {}, action.name), note(summary));
  part("action").replaceChildren(heading, ...restrictions(action));
  if (!action.operations.length) return part("action").append(note("You may neither read nor change its rows."));
  if (action.kind !== "sql" && !action.operations.includes("list")) {
    return part("action").append(
      note(`It has no rows to list. ${api.url("rest", "/openapi.json")} says how to call it.`),
    );
  }
  const tabs = views(api, shown.signal);
  const form = builder(action, actions, tabs.show);
  part("action").append(form, ...tabs.parts);
  if (form.checkValidity()) form.requestSubmit();
}

/**
 * @param {Action} action
 * @returns {HTMLElement[]}
 */
function restrictions(action) {
  const listed = Object.entries(action.restrictions).map(([name, value]) => `${name}: ${JSON.stringify(value)}`);
  return listed.length ? [note(`Restrictions · ${listed.join(" · ")}`)] : [];
}

part("connection").onsubmit = (event) => {
  event.preventDefault();
  connect();
};
connect();
