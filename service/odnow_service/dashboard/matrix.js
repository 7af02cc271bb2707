// The OD heat map.

import { axis, chart, literal, watcher } from "./charts.js";
import { rampKey } from "./colours.js";
import { $, el } from "./dom.js";
import { roundUp, total } from "./flows.js";
import { choose, view } from "./view.js";
import { nameOf, number, signed } from "./words.js";

const ROOMY_ZONES = 40; // up to here, cells have gaps between them
const BEYOND_SCALE = 0.005; // this share of pairs may lie off the scale, or a few large ones would hide the rest
const LONGEST_LABEL = 14;

let columns = null;
let cells = null; // { trace, key }, kept while only the choice of zones changes
const [cellsChanged, choiceChanged] = [watcher(), watcher()];

function pairAt({ pointNumber: [row, column] }) {
  return { origin: columns.zone_ids[row], destination: columns.zone_ids[column] };
}

const plot = chart($("#matrix .chart"), {
  pick: (point) => choose(pairAt(point)),
  describe(point) {
    const { volume, lower, upper, prior } = total(columns, pairAt(point));
    const rows = [
      ["Trips", number(volume)],
      ["90% band", `${number(lower)} to ${number(upper)}`],
      ["Usual", number(prior)],
    ];
    return [nameOf(pairAt(point)), rows];
  },
});

/** The end of the colour scale. It allows for the usual flows, or a quiet day's noise would look alarming. */
function scaleEnd(values) {
  const sizes = Float32Array.from(
    values.map((value, pair) => Math.max(Math.abs(value), columns.prior[pair] / 2)),
  ).sort();
  return roundUp(sizes.at(-1 - Math.floor(BEYOND_SCALE * sizes.length)) ?? 0);
}

function cellsOf(colours, keys) {
  const changes = view.cells === "change";
  const values = changes ? columns.volume.map((trips, pair) => trips - columns.prior[pair]) : columns.volume;
  const end = scaleEnd(values);
  const shade = changes ? (value) => value / end : (value) => Math.sqrt(value / end); // so small flows show
  const z = keys.map(() => Array(keys.length).fill(null));
  values.forEach((value, pair) => (z[columns.origin[pair]][columns.destination[pair]] = shade(value)));

  const [ramp, gap] = [changes ? colours.change : colours.many, keys.length <= 20 ? 2 : 1];
  const trace = {
    type: "heatmap",
    x: keys,
    y: keys,
    z,
    zmin: changes ? -1 : 0,
    zmax: 1,
    colorscale: ramp.map((colour, i) => [i / (ramp.length - 1), colour]),
    showscale: false,
    hoverinfo: "none",
    hoverongaps: false,
    // "fast" is one pixel a cell, and the style sheet keeps it from being blurred.
    ...(keys.length <= ROOMY_ZONES ? { xgap: gap, ygap: gap } : { zsmooth: "fast" }),
  };
  const labels = changes
    ? [`≤ ${signed(-end)}`, "0", `≥ ${signed(end)}`]
    : ["0", number(end / 4), `≥ ${number(end)}`];
  return { trace, key: rampKey("Trips", ramp, labels) };
}

export function drawMatrix({ network, frame, colours, chosen }) {
  columns = frame.columns;
  const zones = columns.zone_ids;
  const keys = zones.map((_, i) => `z${i}`);
  if (cellsChanged(columns, view.cells, colours.panel)) cells = cellsOf(colours, keys);
  if (!choiceChanged(cells, chosen.origin, chosen.destination)) return;

  const roomy = zones.length <= ROOMY_ZONES;
  const short = (zone) => (zone.length > LONGEST_LABEL ? `${zone.slice(0, LONGEST_LABEL - 1)}…` : zone);
  const labelalias = Object.fromEntries(keys.map((name, i) => [name, literal(short(zones[i]))]));
  const side = {
    type: "category",
    labelalias,
    showgrid: false,
    fixedrange: roomy,
    nticks: zones.length > 20 ? 14 : 0,
  };
  const tickangle = zones.some((zone) => zone.length > 3) ? -40 : "auto";
  const [[x0, x1], [y0, y1]] = [chosen.destination, chosen.origin].map((zone) =>
    zone ? [zones.indexOf(zone) - 0.5, zones.indexOf(zone) + 0.5] : [-0.5, zones.length - 0.5],
  );
  // The legend comes first, as the chart takes the room that is left.
  const help = roomy ? "From rows to columns" : "From rows to columns. Drag to zoom.";
  $("#matrix .legend").replaceChildren(cells.key, el("span", {}, help));
  plot(colours, [{ ...cells.trace }], {
    uirevision: network.revision, // keeps the user's zoom
    xaxis: axis(colours, { ...side, tickangle, range: [-0.5, zones.length - 0.5] }),
    yaxis: axis(colours, { ...side, range: [zones.length - 0.5, -0.5] }),
    shapes: [{ type: "rect", x0, x1, y0, y1, line: { color: colours.ink, width: roomy ? 1.5 : 0.5 } }],
  });
}
