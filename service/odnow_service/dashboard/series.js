// The trips of one pair or zone over time.

import { axis, chart } from "./charts.js";
import { faded, key } from "./colours.js";
import { $, offer, say } from "./dom.js";
import { choose } from "./view.js";
import { KIND_NAMES, METHOD_NAMES, duration, nameOf, number } from "./words.js";

const LABEL_PX = 80;
const DASHES = { final: "solid", open: "dot", forecast: "dash" };
const MARKS = { final: "solid", open: "dotted", forecast: "dashed" };

const node = $("#series .chart");
let shown = null; // { scene, series, truth }

const middle = (slot) => (slot.start + slot.end) / 2;

/** Splits slots wherever time is missing between them, so that no line bridges a gap. */
function runsOf(slots) {
  const runs = [];
  slots.forEach((slot, i) => (slot.start === slots[i - 1]?.end ? runs.at(-1).push(slot) : runs.push([slot])));
  return runs;
}

function line(slots, measure, style) {
  return runsOf(slots).map((run) => ({
    x: run.map(middle),
    y: run.map((slot) => slot[measure]),
    line: style,
    hoverinfo: "skip",
    mode: run.length > 1 ? "lines" : "markers",
    marker: { color: style.color, size: 2 * style.width },
  }));
}

function band(slots, fillcolor) {
  return runsOf(slots).map((run) => ({
    x: [...run, ...run.toReversed()].map(middle),
    y: [...run.map((slot) => slot.upper), ...run.map((slot) => slot.lower).reverse()],
    mode: "none",
    fill: "toself",
    fillcolor,
    hoverinfo: "skip",
  }));
}

const slotAt = ({ pointIndex }) => shown.series.get(shown.scene.method)[pointIndex];

const plot = chart(node, {
  pick: (point) => choose({ at: slotAt(point).start }),
  describe(point) {
    const slot = slotAt(point);
    const same = (slots) => slots?.find((other) => other.start === slot.start)?.volume;
    const figures = [
      ...[...shown.series].map(([method, slots]) => [METHOD_NAMES[method], same(slots)]),
      ["Usual", slot.prior],
      ["Truth", same(shown.truth)],
    ];
    const rows = figures
      .filter(([, value]) => value !== undefined)
      .map(([label, value]) => [label, number(value)]);
    return [
      `${shown.scene.clock.span(slot)} · ${KIND_NAMES[slot.kind]}`,
      [...rows, ["Band", `${number(slot.lower)} to ${number(slot.upper)}`]],
    ];
  },
});

function drawHeading({ network, chosen }, own) {
  for (const end of ["origin", "destination"]) {
    if (shown?.scene.network !== network)
      offer($(`#${end}`), [["", "Any zone"], ...network.zones.map((zone) => [zone.zone_id, zone.name || zone.zone_id])]);
    if (document.activeElement !== $(`#${end}`) || chosen.automatic) $(`#${end}`).value = chosen[end] ?? "";
  }
  say($("#series h2"), nameOf(chosen));
  const unit = `Trips per ${duration(network.departure_seconds)}`;
  const caption = chosen.automatic ? `${unit} · zone chosen automatically` : unit;
  say(
    $("#series .caption"),
    own.some((slot) => slot.pairs) ? caption : "No trips are estimated between these zones",
  );
}

/** `series` maps each method to its slots. `truth` is the demo's alone. */
export function drawSeries(scene, series, truth) {
  const { network, clock, colours, method, frame, chosen, now } = scene;
  const own = series.get(method);
  drawHeading(scene, own);
  shown = { scene, series, truth };
  if (!own.length) return;

  const others = [...series]
    .filter(([name]) => name !== method)
    .map(([name, slots], i) => ({ name, slots, colour: [colours.second, colours.third][i] }));
  const kinds = Object.keys(DASHES).filter((kind) => own.some((slot) => slot.kind === kind));
  // Each part starts from the last point of the one before.
  const part = (kind) => own.filter((slot, i) => slot.kind === kind || own[i + 1]?.kind === kind);
  const traces = [
    ...band(own, faded(colours.accent, 0.14)),
    ...line(own, "prior", { color: colours.muted, width: 1.5, dash: "5px,4px" }),
    ...others.flatMap(({ slots, colour }) => line(slots, "volume", { color: colour, width: 1.3 })),
    ...kinds.flatMap((kind) =>
      line(part(kind), "volume", { color: colours.accent, width: 2.6, dash: DASHES[kind] }),
    ),
    {
      x: own.map(middle),
      y: own.map((slot) => slot.volume),
      mode: "markers",
      marker: { opacity: 0 },
      hoverinfo: "none",
    },
  ];
  if (truth) {
    const x = truth.map(({ start }) => start + network.departure_seconds / 2);
    traces.push({
      x,
      y: truth.map(({ volume }) => volume),
      mode: "markers",
      marker: { color: colours.ink, size: 5 },
      hoverinfo: "skip",
    });
  }

  const [start, end] = [own[0].start, own.at(-1).end];
  const tickvals = clock.ticks(start, end, (LABEL_PX * (end - start)) / node.offsetWidth);
  const upright = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = [
    {
      ...upright,
      type: "rect",
      x0: frame.start,
      x1: frame.end,
      fillcolor: faded(colours.ink, 0.07),
      line: { width: 0 },
    },
  ];
  if (now < end)
    shapes.push({ ...upright, type: "line", x0: now, x1: now, line: { color: colours.muted, width: 1 } });
  // The legend comes first, as the chart takes the room that is left.
  $("#series .legend").replaceChildren(
    ...kinds.map((kind, i) =>
      key(
        i ? KIND_NAMES[kind] : `${METHOD_NAMES[method]}: ${KIND_NAMES[kind].toLowerCase()}`,
        MARKS[kind],
        colours.accent,
      ),
    ),
    // Bands do not add up: the sum is wider than the zone's own band would be.
    key(chosen.origin && chosen.destination ? "90% band" : "Summed 90% bands", "band", colours.accent),
    ...others.map(({ name, colour }) => key(METHOD_NAMES[name], "thin", colour)),
    key("Usual", "dashed thin", colours.muted),
    truth ? key("Truth", "dot", colours.ink) : "",
  );
  plot(colours, traces, {
    hovermode: "x",
    hoverdistance: -1,
    xaxis: axis(colours, {
      range: [start, end],
      tickvals,
      ticktext: tickvals.map(clock.time),
      showgrid: false,
      showspikes: false,
    }),
    yaxis: axis(colours, { rangemode: "tozero", nticks: 6 }),
    shapes,
  });
}

for (const end of ["origin", "destination"]) {
  $(`#${end}`).addEventListener("change", () =>
    choose({ origin: $("#origin").value, destination: $("#destination").value }),
  );
}
