// Asks the agent for its view five times a second, and shows it.

import { classes, h, patch } from './dom.js';
import { drawMap } from './map.js';
import { colours, fetchView } from './view.js';

/**
 * @typedef {import('./view.js').View} View
 * @typedef {import('./view.js').State} State
 * @typedef {import('./view.js').Fact} Fact
 * @typedef {import('./view.js').Path} Path
 * @typedef {import('./view.js').Service} Service
 * @typedef {import('./view.js').Cell} Cell
 * @typedef {import('./view.js').Table} Table
 */

const pause = 200;
/** After so many milliseconds without a view, the page says that it is old. */
const patience = 3000;

const root = /** @type {HTMLElement} */ (document.getElementById('page'));
/** @type {View} */
let view = { title: '', version: '', scope: '' };
/** @type {string | undefined} Why the view is old. */
let failure;
/** @type {string | undefined} The service that is drawn alone. */
let chosen;

/** @param {State} state */
const badge = (state) => h('span', { class: classes('badge', state.tone) }, state.text);

/** @param {Fact} fact */
const figure = (fact) => h('span', { class: classes('fact', fact.tone) }, h('b', {}, fact.text), h('small', {}, fact.label));

/** @param {Path} path */
function pathRow(path) {
  return h('span', { class: classes('path', path.state.tone) },
    h('span', { class: 'route' }, path.nodes.join(' › ')),
    h('small', {}, [path.state.tone === 'good' ? path.standby && 'standby' : path.state.text, path.detail].filter(Boolean).join(' · ')));
}

/**
 * @param {Service} service
 * @param {number} number
 */
function serviceCard(service, number) {
  const { nodes } = service.paths[0];
  const attributes = { class: `service colour${number % colours}`, 'data-service': service.id, 'aria-pressed': String(service.id === chosen) };
  return h('button', attributes,
    h('span', { class: 'heading' },
      h('strong', {}, service.name),
      h('small', {}, `${service.type} · ${nodes[0]} ${service.twoWay ? '↔' : '→'} ${nodes[nodes.length - 1]}`),
      badge(service.state)),
    service.paths.map(pathRow),
    service.facts && h('span', { class: 'facts' }, service.facts.map(figure)));
}

/** @param {Cell} cell */
function tableCell(cell) {
  return h('td', { class: cell.tone }, cell.share !== undefined && h('progress', { value: cell.share }), cell.text);
}

/** @param {Table} table */
function tableCard(table) {
  return h('section', { class: classes('card', table.columns.includes('Reason') && 'wide'), 'aria-label': table.title },
    h('h2', {}, table.title),
    h('div', { class: 'scroll' }, h('table', {},
      h('thead', {}, h('tr', {}, table.columns.map((title) => h('th', {}, title)))),
      h('tbody', {}, table.rows.map((row) => h('tr', {}, row.map(tableCell)))))),
    table.more !== undefined && h('p', { class: 'hint' }, `${table.more} more are left out; sixrail get lists them.`));
}

function legend() {
  /** @type {(label: string, ...looks: string[]) => import('./dom.js').Shape} */
  const key = (label, ...looks) =>
    h('span', {}, h('svg', { viewBox: '0 0 28 12' }, looks.map((look) => h('path', { class: look, d: 'M2 6H26' }))), label);
  const many = (view.services?.length ?? 0) > colours;
  return h('p', { class: 'legend' },
    key('in use', 'lane'), key('standby', 'lane standby'), key('broken', 'lane broken'), key('channel', 'casing', 'bed'),
    h('span', { class: 'hint' }, `${many ? `The first ${colours} services are drawn. ` : ''}Choose a service to see it alone.`));
}

function render() {
  if (!view.services?.some((service) => service.id === chosen)) chosen = undefined;
  const notes = failure ? [`The agent is out of reach (${failure}). This is the last that it showed.`] : view.notes ?? [];
  document.title = `${view.title} · Sixrail`;
  root.classList.toggle('old', failure !== undefined);
  patch(root, [
    h('header', {},
      h('img', { src: 'icon.svg', alt: '' }),
      h('h1', {}, 'Sixrail', h('span', {}, view.title)),
      h('div', { class: 'facts' }, view.summary?.map(figure)),
      badge(failure ? { text: 'offline', tone: 'bad' } : { text: 'live', tone: 'good' })),
    h('div', { role: 'status' }, notes.map((note) => h('p', { class: 'note' }, note))),
    h('main', {},
      h('section', { class: 'card map' }, drawMap(view, chosen), legend()),
      h('section', { class: 'services', 'aria-label': 'Services' },
        view.services?.map(serviceCard) ?? h('p', { class: 'card empty' }, 'There is no policy, group or connection yet.')),
      h('div', { class: 'tables' }, view.tables?.map(tableCard))),
    h('footer', {}, `${view.scope} Sixrail ${view.version}.`),
  ]);
}

/** @param {string} why */
function fail(why) {
  failure = why;
  render();
}

async function refresh() {
  if (!document.hidden || !root.hasChildNodes()) {
    const late = setTimeout(fail, patience, 'it does not answer');
    try {
      [view, failure] = [await fetchView(), undefined];
      render();
    } catch (error) {
      fail(error instanceof Error ? error.message : String(error));
    }
    clearTimeout(late);
  }
  setTimeout(refresh, failure ? 5 * pause : pause);
}

root.addEventListener('click', ({ target }) => {
  const id = target instanceof Element ? target.closest('.service')?.getAttribute('data-service') : undefined;
  if (!id) return;
  chosen = id === chosen ? undefined : id;
  render();
});

refresh();
