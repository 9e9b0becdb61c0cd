// One query, as each protocol spells it.

/** @import {Action, Api, Field, Named, Parameter, Relation} from "./api.js" */

/**
 * @typedef {"eq" | "ne" | "gt" | "gte" | "lt" | "lte" | "contains" | "null" | "present"} Operator
 * @typedef {{field: Field, operator: Operator, value: string}} Condition
 *
 * @typedef {object} Query
 * @property {Action} action
 * @property {{parameter: Parameter, value: string}[]} arguments
 * @property {Condition[]} conditions
 * @property {string} search
 * @property {{field: Field, descending: boolean} | undefined} sort
 * @property {number | undefined} limit
 * @property {Field[] | undefined} fields all, if absent
 * @property {{relation: Relation, fields: Field[]}[]} expand
 *
 * @typedef {{url: string, body?: unknown}} Call
 */

const SIGNS = { eq: "", ne: "!", gt: ">", gte: ">=", lt: "<", lte: "<=" };
const ODATA = { eq: "eq", ne: "ne", gt: "gt", gte: "ge", lt: "lt", lte: "le" };

/** @type {(text: string) => string} */
const quoted = (text) => `"${text.replaceAll('"', '""')}"`;

/** @type {(named: Named) => boolean} */
const isNumber = ({ type }) => ["integer", "decimal", "float"].includes(type);

/**
 * Leaves alone the punctuation that makes a URL readable.
 * @param {[string, unknown][]} pairs those without a value are left out
 * @returns {string}
 */
function queryString(pairs) {
  /** @type {(text: unknown) => string} */
  const encode = (text) => encodeURIComponent(String(text)).replace(/%(5B|5D|2C|24|3A)/g, decodeURIComponent);
  const given = pairs.filter(([, value]) => value !== undefined);
  return given.map(([name, value], at) => `${at ? "&" : "?"}${encode(name)}=${encode(value)}`).join("");
}

/**
 * @param {Condition} condition
 * @returns {[operator: string, value: string | boolean]}
 */
function test({ field, operator, value }) {
  if (operator === "null" || operator === "present") return ["null", operator === "null"];
  if (operator === "contains") return ["like", `%${value.replace(/[\\%_]/g, "\\$&")}%`];
  return [operator, field.type === "boolean" && /^(true|false)$/.test(value) ? value === "true" : value];
}

/**
 * @param {Query} query
 * @returns {[string, unknown][]}
 */
function restOptions({ conditions, search, fields, expand }) {
  /** @type {(items: {name: string}[] | undefined) => string | undefined} */
  const list = (items) => items?.map(({ name }) => (/[",]/.test(name) ? quoted(name) : name)).join(",") || undefined;
  /** @type {(condition: Condition) => [string, unknown]} */
  const filter = (condition) => [`filter[${condition.field.name}][${test(condition)[0]}]`, test(condition)[1]];
  return [
    ...conditions.map(filter),
    ["q", search || undefined],
    ["fields", list(fields)],
    ["expand", list(expand.map(({ relation }) => relation))],
  ];
}

/**
 * @param {Api} api
 * @param {Query} query
 * @param {string} [after]
 * @returns {Call}
 */
export function rest(api, query, after) {
  const { action, sort, limit } = query;
  let path = action.path;
  /** @type {[string, unknown][]} */
  const pairs = [];
  for (const { parameter, value } of query.arguments) {
    const mark = `{${parameter.name}}`;
    if (path.includes(mark)) path = path.replace(mark, encodeURIComponent(value));
    else pairs.push([parameter.name, value]);
  }
  pairs.push(...restOptions(query), ["sort", sort && `${sort.descending ? "-" : ""}${sort.field.name}`]);
  return { url: api.url("rest", `/${path}${queryString([...pairs, ["limit", limit], ["after", after]])}`) };
}

/** @type {(api: Api, query: Query) => Call} */
export const stream = (api, query) => ({
  url: api.url("stream", `/${query.action.name}${queryString(restOptions(query))}`),
});

/** @type {(api: Api, query: Query) => Call} */
export function plan(api, { action, conditions, search, sort, limit, fields, expand, ...query }) {
  /** @type {(condition: Condition) => string} */
  const term = ({ field, operator, value }) => {
    if (operator === "null" || operator === "present")
      return `${quoted(field.name)}:${operator === "null" ? "null" : "~"}`;
    return `${quoted(field.name)}:${operator === "contains" ? `*${quoted(value)}*~cs` : SIGNS[operator] + quoted(value)}`;
  };
  const terms = [
    ...conditions.map(term),
    search && `text(${quoted(search)})`,
    ...expand.map(({ relation }) => `expand(${quoted(relation.name)})`),
    fields && `fields:[${fields.map(({ name }) => `+${quoted(name)}`).join(",")}]`,
  ];
  const body = {
    rootType: action.name,
    query: terms.filter(Boolean).join(" && "),
    sort: sort && [{ field: sort.field.name, dir: sort.descending ? "DESC" : "ASC" }],
    page: { limit },
    arguments: Object.fromEntries(query.arguments.map(({ parameter, value }) => [parameter.name, value])),
  };
  return { url: api.url("query", "/plan"), body };
}

/** @type {(api: Api, query: Query) => Call} */
export function odata(api, { action, conditions, search, sort, limit, fields, expand, ...query }) {
  /** @type {(named: Named, value: string) => string} */
  const literal = ({ type }, value) => (type === "text" ? `'${value.replaceAll("'", "''")}'` : value);
  /** @type {(condition: Condition) => string} */
  const term = ({ field, operator, value }) => {
    if (operator === "null" || operator === "present")
      return `${field.identifier} ${operator === "null" ? "eq" : "ne"} null`;
    if (operator === "contains") return `contains(${field.identifier},${literal(field, value)})`;
    return `${field.identifier} ${ODATA[operator]} ${literal(field, value)}`;
  };
  const values = query.arguments.map(
    ({ parameter, value }) => `${parameter.identifier}=${encodeURIComponent(literal(parameter, value))}`,
  );
  const words = search.split(/\s+/).filter(Boolean);
  const options = queryString([
    ["$filter", conditions.map(term).join(" and ") || undefined],
    ["$search", words.map((word) => `"${word.replace(/["\\]/g, "\\$&")}"`).join(" ") || undefined],
    ["$select", fields?.map(({ identifier }) => identifier).join(",")],
    ["$expand", expand.map(({ relation }) => relation.identifier).join(",") || undefined],
    ["$orderby", sort && `${sort.field.identifier}${sort.descending ? " desc" : ""}`],
    ["$top", limit],
  ]);
  return { url: api.url("odata", `/${action.identifier}${values.length ? `(${values.join(",")})` : ""}${options}`) };
}

/**
 * The arguments that GraphQL and MCP share.
 * @param {Query} query
 * @returns {Record<string, unknown>}
 */
function namedArguments({ conditions, search, limit, ...query }) {
  const tests = conditions.map((condition) => ({
    [condition.field.identifier]: Object.fromEntries([test(condition)]),
  }));
  /** @type {(parameter: Parameter, value: string) => unknown} */
  const typed = ({ type }, value) => (type === "boolean" ? value === "true" : value);
  return {
    filter: tests.length > 1 ? { and: tests } : tests[0],
    search: search || undefined,
    limit,
    ...Object.fromEntries(
      query.arguments.map(({ parameter, value }) => [parameter.identifier, typed(parameter, value)]),
    ),
  };
}

/** @type {(api: Api, query: Query) => Call} */
export function graphql(api, query) {
  const { action, sort, expand } = query;
  const numbers = new Set(
    [...action.fields, ...action.parameters].filter(isNumber).map(({ identifier }) => identifier),
  );
  /** @type {(members: object, numeric?: boolean) => string[]} */
  const pairs = (members, numeric) =>
    Object.entries(members)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => `${name}: ${literal(value, numeric || numbers.has(name))}`);
  /** @type {(value: unknown, numeric: boolean) => string} */
  const literal = (value, numeric) => {
    if (Array.isArray(value)) return `[${value.map((item) => literal(item, numeric)).join(", ")}]`;
    if (typeof value === "object" && value) return `{${pairs(value, numeric).join(", ")}}`;
    return numeric && /^-?(0|[1-9]\d*)(\.\d+)?$/.test(String(value)) ? String(value) : JSON.stringify(value);
  };
  /** @type {(fields: Field[]) => string} */
  const names = (fields) => fields.flatMap((field) => (field.selectable ? field.identifier : [])).join(" ");
  const given = pairs(namedArguments(query));
  if (sort) given.push(`sort: {${sort.field.identifier}: ${sort.descending ? "DESC" : "ASC"}}`);
  const related = expand.map(({ relation, fields }) => ` ${relation.identifier} { ${names(fields)} }`).join("");
  const call = action.identifier + (given.length ? `(${given.join(", ")})` : "");
  return {
    url: api.url("gql", ""),
    body: { query: `{ ${call} { ${names(query.fields ?? action.fields)}${related} } }` },
  };
}

/** @type {(api: Api, query: Query) => Call} */
export function mcp(api, query) {
  const { action, sort, fields, expand } = query;
  const body = {
    ...namedArguments(query),
    sort: sort && [`${sort.descending ? "-" : ""}${sort.field.identifier}`],
    fields: fields?.map(({ identifier }) => identifier),
    expand: expand.length ? expand.map(({ relation }) => relation.identifier) : undefined,
  };
  return { url: api.url("mcp", `/tools/${action.kind === "entity" ? "list_" : ""}${action.identifier}`), body };
}

/**
 * The credential is left to a variable, so that the command can be shared.
 * @param {Api} api
 * @param {Call} call
 * @returns {string}
 */
export function curl(api, { url, body }) {
  /** @type {(text: string) => string} */
  const word = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const lines = [`curl -g ${word(url)}`];
  if (api.credential) lines.push('-H "Authorization: Bearer $TOKEN"');
  if (api.tenant) lines.push(`-H ${word(`X-Tenant: ${api.tenant}`)}`);
  if (body) lines.push("-H 'Content-Type: application/json'", `-d ${word(JSON.stringify(body))}`);
  return lines.join(" \\\n  ");
}
