// Builds elements. A string child is always a text node, so data never becomes markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * @param {string} label
 * @param {[value: string, text: string][]} options
 * @returns {HTMLSelectElement}
 */
export function choice(label, options) {
  const items = options.map(([value, text]) => element("option", { value }, text));
  return element("select", { ariaLabel: label }, ...items);
}

/**
 * @param {string} text
 * @returns {HTMLElement}
 */
export function note(text) {
  return element("p", { className: "note" }, text);
}

/**
 * @param {unknown} error
 * @returns {HTMLElement}
 */
export function errorNote(error) {
  const text = error instanceof Error ? error.message : String(error);
  return element("p", { className: "error", role: "alert" }, text);
}
