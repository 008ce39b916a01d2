// Draws the network, with each service as a line of its own colour along the links.

import { classes, h } from './dom.js';
import { colours } from './view.js';

/**
 * @typedef {import('./view.js').View} View
 * @typedef {import('./view.js').Place} Place
 * @typedef {import('./view.js').Path} Path
 * @typedef {import('./view.js').Link} Link
 * @typedef {{colour: number, look: number}} Lane
 * @typedef {{a: Place, b: Place, link?: Link, bend: number, lanes: Map<string, Lane>}} Track
 */

const laneWidth = 5.5;
const parallelGap = 44;
const clearance = 44;
const longestName = 22;
/** Where a service's paths share a link, the first of these looks wins. */
const looks = ['active', 'standby', 'broken'];

/** @param {Path} path */
const lookOf = (path) => looks.indexOf(path.state.tone === 'bad' ? 'broken' : path.standby ? 'standby' : 'active');

/**
 * @param {View} view
 * @param {string | undefined} chosen the only service to draw
 */
export function drawMap(view, chosen) {
  const nodes = view.nodes ?? [];
  if (nodes.length === 0) return h('p', { class: 'empty' }, 'No node is known yet.');
  const tracks = layTracks(view, chosen);
  return h('svg', { viewBox: frame(nodes), role: 'img', 'aria-label': 'The network' },
    h('g', {}, tracks.map(drawTrack)),
    h('g', {}, nodes.map(drawNode)),
    h('g', {}, tracks.flatMap((track) => drawFault(track, tracks))));
}

/**
 * Returns a track for each link, and for each stretch of a path whose links are not known.
 * @param {View} view
 * @param {string | undefined} chosen
 */
function layTracks(view, chosen) {
  const places = new Map(view.nodes?.map((node) => [node.name, node]));
  /** @type {Map<string, Track[]>} */
  const between = new Map();
  /** @type {(a: string, b: string, link?: Link) => Track | undefined} */
  const lay = (from, to, link) => {
    const ends = [from, to].sort();
    // Tracks lead from left to right, so that lanes keep their order from one to the next.
    const [a, b] = ends.map((name) => places.get(name)).sort((p, q) => (p?.x ?? 0) - (q?.x ?? 0));
    if (!a || !b) return undefined;
    const parallel = between.get(JSON.stringify(ends)) ?? [];
    between.set(JSON.stringify(ends), parallel);
    const known = parallel.find((track) => track.link === link);
    return known ?? parallel[parallel.push({ a, b, link, bend: 0, lanes: new Map() }) - 1];
  };
  const links = view.links?.map((link) => lay(link.a, link.b, link)) ?? [];
  view.services?.forEach((service, number) => {
    if (chosen === undefined ? number >= colours : service.id !== chosen) return;
    for (const path of service.paths) {
      path.links?.forEach((link, i) => {
        const lanes = (links[link] ?? lay(path.nodes[i], path.nodes[i + 1]))?.lanes;
        const look = Math.min(lookOf(path), lanes?.get(service.id)?.look ?? Infinity);
        lanes?.set(service.id, { colour: number % colours, look });
      });
    }
  });
  for (const parallel of between.values()) {
    const detour = detourOf(parallel[0], view.nodes ?? []);
    parallel.forEach((track, i) => (track.bend = detour + (i - (parallel.length - 1) / 2) * parallelGap));
  }
  return [...between.values()].flat();
}

/**
 * Returns how far to bend a track, so that it does not seem to lead through another node.
 * @param {Track} track
 * @param {Place[]} nodes
 */
function detourOf({ a, b }, nodes) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const length = Math.hypot(dx, dy);
  for (const node of nodes) {
    const share = ((node.x - a.x) * dx + (node.y - a.y) * dy) / length ** 2;
    const aside = ((node.y - a.y) * dx - (node.x - a.x) * dy) / length;
    if (share > 0.1 && share < 0.9 && Math.abs(aside) < clearance) {
      return (aside - (aside > 0 ? clearance : -clearance)) / (4 * share * (1 - share));
    }
  }
  return 0;
}

/**
 * Returns the box around the nodes, which is never so small that they look huge.
 * @param {Place[]} nodes
 */
function frame(nodes) {
  /** @type {(edges: number[], least: number) => number[]} */
  const span = (edges, least) => {
    const [low, high] = [Math.min(...edges), Math.max(...edges)];
    const size = Math.max(high - low, least);
    return [(low + high - size) / 2, size];
  };
  const [x, width] = span(nodes.flatMap((n) => [-1, 1].map((side) => n.x + side * (widthOf(n) / 2 + 24))), 640);
  const [y, height] = span(nodes.flatMap((n) => [n.y - 44, n.y + 44]), 320);
  return `${x} ${y} ${width} ${height}`;
}

/**
 * Returns the point at a share of a track's length, moved to its side.
 * @param {Track} track
 * @param {number} share
 * @param {number} aside
 */
function along({ a, b }, share, aside) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const scale = aside / (Math.hypot(dx, dy) || 1);
  return `${(a.x + share * dx - scale * dy).toFixed(1)} ${(a.y + share * dy + scale * dx).toFixed(1)}`;
}

/**
 * @param {Track} track
 * @param {number} aside
 */
function curve(track, aside) {
  return `M${along(track, 0, aside)} Q${along(track, 0.5, aside + 2 * track.bend)} ${along(track, 1, aside)}`;
}

/** @param {Track} track */
function drawTrack(track) {
  const { link, lanes } = track;
  const width = Math.max(lanes.size * laneWidth + 6, 4) - (lanes.size ? 0 : 2);
  return h('g', { class: classes('link', link?.state.tone, link?.channels && 'channels'), 'data-link': link?.name },
    h('title', {}, link ? `${link.name}: ${link.state.text}` : 'The links on the way are not known.'),
    link?.channels && h('path', { class: 'casing', d: curve(track, 0), 'stroke-width': width + 3 }),
    link && h('path', { class: 'bed', d: curve(track, 0), 'stroke-width': width }),
    [...lanes.values()].map(({ colour, look }, i) =>
      h('path', { class: `lane colour${colour} ${looks[look]}`, d: curve(track, (i - (lanes.size - 1) / 2) * laneWidth) })));
}

/**
 * Marks a link that is down, away from its middle if another crosses there.
 * @param {Track} track
 * @param {Track[]} tracks
 */
function drawFault(track, tracks) {
  if (track.link?.state.tone !== 'bad') return [];
  const { a, b } = track;
  const crossed = tracks.some((t) => t.a !== a && Math.hypot(t.a.x + t.b.x - a.x - b.x, t.a.y + t.b.y - a.y - b.y) < clearance);
  const share = crossed ? (a.y > b.y ? 0.28 : 0.72) : 0.5;
  return [h('g', { class: 'fault', transform: `translate(${along(track, share, 4 * share * (1 - share) * track.bend)})` },
    h('circle', { r: 11 }),
    h('path', { d: 'M-4 -4L4 4M4 -4L-4 4' }),
    h('text', { y: -22 }, `${shorten(track.link.name)} ${track.link.state.text}`))];
}

/** @param {string} name */
function shorten(name) {
  const letters = [...name];
  return letters.length > longestName ? `${letters.slice(0, longestName - 1).join('')}…` : name;
}

/** @param {Place} node */
const isMinor = (node) => node.kind === 'host' || node.kind === 'subnet';

/** @param {Place} node */
function widthOf(node) {
  const letters = [...shorten(node.name)].length;
  return isMinor(node) ? letters * 6.4 + 18 : Math.max(letters * 8.6 + 28, 52);
}

/** @param {Place} node */
function drawNode(node) {
  const [width, height] = [widthOf(node), isMinor(node) ? 24 : 40];
  const troubled = node.state.tone === 'bad' || node.state.tone === 'warn';
  return h('g', { class: classes('node', node.kind, node.state.tone), transform: `translate(${node.x} ${node.y})` },
    h('title', {}, `${node.name}: ${node.state.text}`),
    h('rect', { x: -width / 2, y: -height / 2, width, height, rx: isMinor(node) ? 6 : 13 }),
    h('text', {}, shorten(node.name)),
    troubled && h('text', { class: 'caption', y: 33 }, node.state.text));
}
