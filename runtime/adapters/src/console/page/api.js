// Calls the Capability that served the page. The credential is kept in memory only.

/**
 * @typedef {{name: string, identifier: string, type: string}} Named
 * @typedef {Named & {selectable: boolean, filterable: boolean, sortable: boolean, searchable: boolean}} Field
 * @typedef {Named & {required: boolean, default: string | null, description: string | null}} Parameter
 * @typedef {{name: string, identifier: string, target: string, many: boolean, expandable: boolean}} Relation
 *
 * @typedef {object} Action
 * @property {string} name
 * @property {string} identifier
 * @property {"entity" | "sql" | "function" | "other"} kind
 * @property {string} path
 * @property {string | null} description
 * @property {string[]} operations
 * @property {string[]} key
 * @property {Parameter[]} parameters
 * @property {Field[]} fields
 * @property {Relation[]} relations
 * @property {Record<string, any>} restrictions
 */

export class Api {
  /**
   * @param {string} version
   * @param {string} credential
   * @param {string} tenant for a user who belongs to several
   */
  constructor(version, credential, tenant) {
    this.version = version;
    this.credential = credential;
    this.tenant = tenant;
  }

  /**
   * @param {string} protocol
   * @param {string} rest what follows the version
   * @returns {string}
   */
  url(protocol, rest) {
    const capability = location.origin + location.pathname;
    return `${capability}${protocol}/${encodeURIComponent(this.version)}${rest}`;
  }

  /**
   * Rejects with the server's own message. Numbers come as strings, so that none is rounded.
   * @param {string} url
   * @param {{body?: unknown, signal?: AbortSignal, accept?: string}} options
   * @returns {Promise<Response>}
   */
  async send(url, { body, signal, accept = "application/json;IEEE754Compatible=true" } = {}) {
    const headers = new Headers({ accept });
    if (this.credential) headers.set("authorization", `Bearer ${this.credential}`);
    // A header holds bytes, and the server reads them as UTF-8.
    if (this.tenant) headers.set("x-tenant", String.fromCharCode(...new TextEncoder().encode(this.tenant)));
    if (body) headers.set("content-type", "application/json");
    const method = body ? "POST" : "GET";
    // Without cookies or remembered passwords, a 401 does not raise the browser's own dialog.
    const credentials = "omit";
    const response = await fetch(url, { method, headers, body: JSON.stringify(body), signal, credentials });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    throw new Error(`${response.status}: ${problem.detail ?? response.statusText}`);
  }

  /**
   * @param {string} url
   * @param {{body?: unknown, signal?: AbortSignal}} options
   * @returns {Promise<any>}
   */
  async json(url, options = {}) {
    return (await this.send(url, options)).json();
  }

  /**
   * Server-Sent Events. `EventSource` cannot send a credential.
   * @param {string} url
   * @param {AbortSignal} signal
   * @param {(event: string, data: string) => void} receive
   * @returns {Promise<void>}
   */
  async follow(url, signal, receive) {
    const response = await this.send(url, { signal, accept: "text/event-stream" });
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let pending = "";
    for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
      const blocks = (pending + chunk.value).split("\n\n");
      pending = blocks.pop() ?? "";
      for (const block of blocks) {
        const event = /^event: (.*)$/m.exec(block);
        const data = block.split("\n").find((line) => line.startsWith("data: "));
        if (event && data) receive(event[1], data.slice("data: ".length));
      }
    }
  }
}
