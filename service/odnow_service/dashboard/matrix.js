// The OD heat map.

import { axis, chart, literal } from "./charts.js";
import { rampKey } from "./colours.js";
import { $, el } from "./dom.js";
import { roundUp, total } from "./flows.js";
import { choose, view } from "./view.js";
import { nameOf, number, signed } from "./words.js";

const ROOMY_ZONES = 40; // up to here, cells have gaps between them
const LONGEST_LABEL = 14;

let columns = null;
let drawnFrom = [];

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

export function drawMatrix({ network, frame, colours, chosen }) {
  const inputs = [frame.columns, view.cells, colours.panel, chosen.origin, chosen.destination];
  if (inputs.every((input, i) => input === drawnFrom[i])) return;
  [columns, drawnFrom] = [frame.columns, inputs];

  const [zones, changes] = [columns.zone_ids, view.cells === "change"];
  const values = changes ? columns.volume.map((trips, pair) => trips - columns.prior[pair]) : columns.volume;
  // A scale for changes also covers the usual flows, or a quiet day's noise would look alarming.
  const most = roundUp(
    values.reduce((top, value, pair) => Math.max(top, Math.abs(value), columns.prior[pair] / 2), 0),
  );
  const z = zones.map(() => Array(zones.length).fill(null));
  values.forEach((value, pair) => {
    z[columns.origin[pair]][columns.destination[pair]] = changes ? value / most : Math.sqrt(value / most); // roots let small flows show
  });

  const [ramp, gap, roomy] = [
    changes ? colours.change : colours.many,
    zones.length <= 20 ? 2 : 1,
    zones.length <= ROOMY_ZONES,
  ];
  const keys = zones.map((_, i) => `z${i}`);
  const short = (zone) => (zone.length > LONGEST_LABEL ? `${zone.slice(0, LONGEST_LABEL - 1)}…` : zone);
  const labelalias = Object.fromEntries(keys.map((name, i) => [name, literal(short(zones[i]))]));
  const side = {
    type: "category",
    labelalias,
    showgrid: false,
    fixedrange: roomy,
    ticks: "",
    ...(zones.length > 20 && { nticks: 14 }),
  };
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
    ...(roomy && { xgap: gap, ygap: gap }),
  };
  const [[x0, x1], [y0, y1]] = [chosen.destination, chosen.origin].map((zone) =>
    zone ? [zones.indexOf(zone) - 0.5, zones.indexOf(zone) + 0.5] : [-0.5, zones.length - 0.5],
  );
  plot(colours, [trace], {
    uirevision: network.revision, // keeps the user's zoom
    xaxis: axis(colours, {
      ...side,
      tickangle: zones.some((zone) => zone.length > 3) ? -40 : "auto",
      range: [-0.5, zones.length - 0.5],
    }),
    yaxis: axis(colours, { ...side, range: [zones.length - 0.5, -0.5] }),
    shapes: [{ type: "rect", x0, x1, y0, y1, line: { color: colours.ink, width: roomy ? 1.5 : 0.5 } }],
  });
  $("#matrix .legend").replaceChildren(
    changes
      ? rampKey("Trips", ramp, [signed(-most), "0", signed(most)])
      : rampKey("Trips", ramp, ["0", number(most / 4), number(most)]),
    el("span", {}, roomy ? "From rows to columns" : "From rows to columns. Drag to zoom."),
  );
}
