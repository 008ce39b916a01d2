// What the agent sends; view.go has the same types.

/**
 * @typedef {{text: string, tone?: 'good' | 'warn' | 'bad'}} State
 * @typedef {State & {label: string}} Fact
 * @typedef {State & {share?: number}} Cell
 * @typedef {{name: string, kind: string, x: number, y: number, state: State}} Place
 * @typedef {{name: string, a: string, b: string, channels?: boolean, state: State}} Link
 * @typedef {{nodes: string[], links?: number[], standby?: boolean, state: State, detail?: string}} Path
 * @typedef {{id: string, name: string, type: string, twoWay?: boolean, state: State, paths: Path[], facts?: Fact[]}} Service
 * @typedef {{title: string, columns: string[], rows: Cell[][], more?: number}} Table
 * @typedef {object} View
 * @property {string} title
 * @property {string} version
 * @property {string} scope
 * @property {string[]} [notes]
 * @property {Fact[]} [summary]
 * @property {Place[]} [nodes]
 * @property {Link[]} [links]
 * @property {Service[]} [services]
 * @property {Table[]} [tables]
 */

/** The number of colours that page.css has for services. */
export const colours = 8;

/**
 * Asks the agent for the current view.
 * @returns {Promise<View>}
 */
export async function fetchView() {
  // The page's own address may hold a password, which fetch refuses.
  const response = await fetch(new URL('view', location.origin + location.pathname));
  if (!response.ok) throw new Error(`it answers ${response.status} ${response.statusText}`);
  return response.json();
}
