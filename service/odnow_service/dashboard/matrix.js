// The OD heat map.

import { axis, chart, literal, watcher } from "./charts.js";
import { rampKey } from "./colours.js";
import { $, el, offer, say } from "./dom.js";
import { roundUp } from "./flows.js";
import { ROOMY_ZONES, groupingOf, tableOf } from "./tables.js";
import { choose, view } from "./view.js";
import { number, signed } from "./words.js";

const BEYOND_SCALE = 0.005; // this share of pairs may lie off the scale, or a few large ones would hide the rest
const LONGEST_LABEL = 14;

let table = null;
let cells = null; // { trace, key }, kept while only the choice of zones changes
const [cellsChanged, choiceChanged] = [watcher(), watcher()];

const endsAt = ({ pointNumber: [row, column] }) => [table.rows[row], table.columns[column]];
const keysOf = (ids) => ids.map((_, i) => `z${i}`);

const plot = chart($("#matrix .chart"), {
  pick: (point) => choose(table.choice(...endsAt(point))),
  describe(point) {
    const [name, { volume, lower, upper, prior }] = table.about(...endsAt(point));
    const band = lower === null ? [] : [["90% band", `${number(lower)} to ${number(upper)}`]];
    return [name, [["Trips", number(volume)], ...band, ["Usual", number(prior)]]];
  },
});

/** The end of the colour scale. It allows for the usual flows, or a quiet day's noise would look alarming. */
function scaleEnd(values, shown) {
  const sizes = Float32Array.from(
    shown.map((pair) => Math.max(Math.abs(values[pair]), table.flows.prior[pair] / 2)),
  ).sort();
  return roundUp(sizes.at(-1 - Math.floor(BEYOND_SCALE * sizes.length)) ?? 0);
}

function cellsOf(colours, longest) {
  const { row, column, volume, prior } = table.flows;
  const changes = view.cells === "change";
  const values = changes ? volume.map((trips, pair) => trips - prior[pair]) : volume;
  const shown = [...values.keys()].filter((pair) => row[pair] >= 0 && column[pair] >= 0);
  const end = scaleEnd(values, shown);
  const shade = changes ? (value) => value / end : (value) => Math.sqrt(value / end); // so small flows show
  const z = table.rows.map(() => Array(table.columns.length).fill(null));
  for (const pair of shown) z[row[pair]][column[pair]] = shade(values[pair]);

  const [ramp, gap] = [changes ? colours.change : colours.many, longest <= 20 ? 2 : 1];
  const trace = {
    type: "heatmap",
    x: keysOf(table.columns),
    y: keysOf(table.rows),
    z,
    zmin: changes ? -1 : 0,
    zmax: 1,
    colorscale: ramp.map((colour, i) => [i / (ramp.length - 1), colour]),
    showscale: false,
    hoverinfo: "none",
    hoverongaps: false,
    // "fast" is one pixel a cell, and the style sheet keeps it from being blurred.
    ...(longest <= ROOMY_ZONES ? { xgap: gap, ygap: gap } : { zsmooth: "fast" }),
  };
  const labels = changes
    ? [`≤ ${signed(-end)}`, "0", `≥ ${signed(end)}`]
    : ["0", number(end / 4), `≥ ${number(end)}`];
  return { trace, key: rampKey("Trips", ramp, labels) };
}

function drawHeading(network, grouping) {
  const block = grouping === "block" ? [["block", `${view.o_district} → ${view.d_district}`]] : [];
  offer($("#group"), [["districts", "Districts"], ["zones", "Zones"], ...block]);
  Object.assign($("#group"), { value: grouping, hidden: network.districts.length >= network.zones.length });
  say($("#matrix h2"), $("#group").hidden ? "Zone to zone" : "Flows");
}

function sideOf(ids, roomy) {
  const short = (text) => (text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL - 1)}…` : text);
  const labels = keysOf(ids).map((key, i) => [key, literal(short(table.label(ids[i])))]);
  return {
    type: "category",
    labelalias: Object.fromEntries(labels),
    showgrid: false,
    fixedrange: roomy,
    nticks: ids.length > 20 ? 14 : 0,
  };
}

/** From where to where along one side the chosen zone lies; null if it is not there. */
function spanOf(zone, ids) {
  if (!zone) return [-0.5, ids.length - 0.5];
  const place = ids.indexOf(table.holder(zone));
  return place < 0 ? null : [place - 0.5, place + 0.5];
}

export function drawMatrix({ network, frame, colours, chosen }) {
  const grouping = groupingOf(network, frame);
  const block = [grouping, view.o_district, view.d_district];
  if (cellsChanged(frame.columns, view.cells, colours.panel, ...block)) {
    table = tableOf(grouping, network, frame);
    cells = cellsOf(colours, Math.max(table.rows.length, table.columns.length));
    drawHeading(network, grouping);
  }
  if (!choiceChanged(cells, chosen.origin, chosen.destination)) return;

  const { rows, columns } = table;
  const roomy = Math.max(rows.length, columns.length) <= ROOMY_ZONES;
  const tickangle = columns.some((id) => table.label(id).length > 3) ? -40 : "auto";
  const [x, y] = [spanOf(chosen.destination, columns), spanOf(chosen.origin, rows)];
  const line = { color: colours.ink, width: roomy ? 1.5 : 0.5 };
  // The legend comes first, as the chart takes the room that is left.
  const more = grouping === "districts" ? ". Click for zones." : roomy ? "" : ". Drag to zoom.";
  $("#matrix .legend").replaceChildren(cells.key, el("span", {}, `From rows to columns${more}`));
  plot(colours, [{ ...cells.trace }], {
    uirevision: JSON.stringify([network.revision, ...block]), // keeps the user's zoom
    xaxis: axis(colours, { ...sideOf(columns, roomy), tickangle, range: [-0.5, columns.length - 0.5] }),
    yaxis: axis(colours, { ...sideOf(rows, roomy), range: [rows.length - 0.5, -0.5] }),
    shapes: x && y ? [{ type: "rect", x0: x[0], x1: x[1], y0: y[0], y1: y[1], line }] : [],
  });
}

$("#group").addEventListener("change", ({ target }) =>
  choose({ group: target.value, o_district: null, d_district: null }),
);
