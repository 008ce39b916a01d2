// Describes elements, and brings the document in line with the description. A string
// only ever becomes a text node. Elements stay, so selections and focus do too.

/**
 * @typedef {Record<string, string | number | false | undefined>} Attributes
 * @typedef {{tag: string, attributes: Attributes, children: Child[]}} Shape
 * @typedef {Shape | string} Child
 */

const svg = 'http://www.w3.org/2000/svg';

/**
 * Describes an element. Attributes and children that are false or undefined are left out.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {...(Child | Child[] | false | undefined)} children
 * @returns {Shape}
 */
export function h(tag, attributes, ...children) {
  return { tag, attributes, children: children.flatMap((child) => child || []) };
}

/**
 * Joins the names of classes.
 * @param {...(string | false | undefined)} names
 */
export function classes(...names) {
  return names.filter(Boolean).join(' ');
}

/**
 * Gives an element these children.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, children) {
  children.forEach((child, i) => {
    const old = parent.childNodes[i];
    const node = typeof child === 'string' ? patchText(old, child) : patchElement(old, child, parent);
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

/**
 * @param {Node | undefined} old
 * @param {string} text
 */
function patchText(old, text) {
  if (!(old instanceof Text)) return document.createTextNode(text);
  if (old.data !== text) old.data = text;
  return old;
}

/**
 * @param {Node | undefined} old
 * @param {Shape} shape
 * @param {Element} parent
 */
function patchElement(old, { tag, attributes, children }, parent) {
  const fits = old instanceof Element && old.localName === tag;
  const element = fits ? old : document.createElementNS(tag === 'svg' ? svg : parent.namespaceURI, tag);
  const wanted = new Map(Object.entries(attributes).filter(([, value]) => value !== undefined && value !== false));
  for (const name of element.getAttributeNames()) {
    if (!wanted.has(name)) element.removeAttribute(name);
  }
  for (const [name, value] of wanted) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, String(value));
  }
  patch(element, children);
  return element;
}
