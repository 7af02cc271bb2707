// The map: links by speed or load, detectors, zones, and desire lines.

import { Camera } from "./camera.js";
import { key, rampKey, scaleOf } from "./colours.js";
import { $, hideTip, offer, say, showTip } from "./dom.js";
import { matcher, topPairs } from "./flows.js";
import { along, extentOf, nearestTarget, toTheRight } from "./geometry.js";
import { paintDesires, paintDetectors, paintLinks, paintZones, penFor } from "./paint.js";
import { choose, view } from "./view.js";
import { number, percent, zoneName } from "./words.js";

const DESIRE_LINES = 10;
const NAMES = 40; // with more zones than this, only a few are named until the map is zoomed
const SLOWEST = 0.2; // the share of free speed at the end of the colour scale

const canvas = $("#map canvas");
const camera = new Camera(canvas, repaint);
let [scene, extent, links, desires] = [null, null, [], []];
let targets = []; // what the pointer can find, the topmost first
let waiting = false;

export function drawMap(next) {
  if (scene?.shapes !== next.shapes) {
    extent = extentOf(next.shapes);
    offer(
      $("#link-ids"),
      next.shapes.features.map(({ id, properties }) => [id, properties.name ?? ""]),
    );
    camera.fit();
  }
  scene = next;
  [links, desires] = [linksOf(scene), view.lines === "on" ? desiresOf(scene) : []];
  if (document.activeElement !== $("#link")) $("#link").value = view.link ?? "";
  say(
    $("#map .empty"),
    "The nodes of this network have no coordinates, so there is no map. Links can still be found by id.",
  );
  $("#map .empty").hidden = extent.size > 0;

  const { colours, users, chosen } = scene;
  const flows = users ? "Flows over the link" : chosen.automatic ? "Largest flows" : "Chosen flows";
  $("#map .legend").replaceChildren(
    view.colour === "speed"
      ? rampKey("Speed", colours.slow.toReversed(), [percent(SLOWEST), percent((1 + SLOWEST) / 2), "free"])
      : rampKey("Load", colours.slow, ["0%", "50%", "full"]),
    ...(desires.length ? [key(flows, "solid", colours.accent)] : []),
    key("Detector", "ring", colours.muted),
    key("Faulty", "cross", colours.bad),
  );
  repaint();
}

/** The worst come last, so that they are painted on top. */
function linksOf({ shapes, frame, colours }) {
  const place = new Map(frame.links.link_id.map((id, i) => [id, i]));
  const colourOf = scaleOf(colours.slow);
  return shapes.features
    .map(({ id, geometry, properties: { name, free_speed: free, capacity, lanes } }) => {
      const [count, speed] = [frame.links.count[place.get(id)], frame.links.speed[place.get(id)]];
      const hourly = (3600 * count) / (frame.end - frame.start) || 0;
      const load = hourly / (capacity * lanes) || 0;
      const strain =
        view.colour === "load" ? load : speed === null ? 0 : (1 - speed / free) / (1 - SLOWEST) || 0;
      const shape = geometry.coordinates;
      return { id, name, shape, hourly, speed, free, load, strain, colour: colourOf(strain) };
    })
    .sort((a, b) => a.strain - b.strain);
}

function desiresOf({ frame: { columns }, users, chosen }) {
  if (users) {
    const ends = (flow) => ({ origin: flow.o_zone_id, destination: flow.d_zone_id });
    return users.flows
      .slice(0, DESIRE_LINES)
      .map((flow) => ({ ...ends(flow), volume: flow.volume, strong: true }));
  }
  const matches = matcher(columns, chosen.automatic ? {} : chosen);
  const isChosen = (flow) =>
    ["origin", "destination"].every((end) => !chosen[end] || chosen[end] === flow[end]);
  return topPairs(columns, DESIRE_LINES, (pair) => matches(pair) && columns.volume[pair]).map((flow) => ({
    ...flow,
    strong: isChosen(flow),
  }));
}

function repaint() {
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    const pen = penFor(canvas);
    targets = scene && extent.size > 0 ? paint(pen, camera.projection(extent)) : [];
  });
}

function paint(pen, project) {
  const { network, colours, report, chosen } = scene;
  const room = camera.zoom * Math.sqrt((canvas.clientWidth * canvas.clientHeight) / links.length); // pixels for a link
  const widest = Math.min(Math.max(room / 9, 2.6), 6.5);
  const busiest = links.reduce((most, link) => Math.max(most, link.hourly), 1);
  const roads = links.map((link) => {
    const width = Math.max(0.9, widest * (0.25 + 0.75 * Math.sqrt(link.hourly / busiest)));
    return {
      link,
      colour: link.colour,
      width,
      line: toTheRight(link.shape.map(project), width / 2 + 0.5),
      chosen: link.id === view.link,
    };
  });

  const lines = new Map(roads.map((road) => [road.link.id, road.line]));
  const states = new Map(report.detectors.map((state) => [state.detector_id, state]));
  const detectors = network.detectors
    .filter((detector) => lines.has(detector.link_id))
    .map((detector) => {
      const state = states.get(detector.detector_id);
      return {
        detector,
        state,
        point: along(lines.get(detector.link_id), detector.position),
        healthy: !state || state.health === "ok",
      };
    });

  const ends = new Set(desires.flatMap((flow) => [flow.origin, flow.destination]));
  const zones = network.zones
    .filter((zone) => zone.x !== null)
    .map(({ zone_id: id, x, y }) => {
      const below = 2 * y < extent.north + extent.south;
      const isChosen = id === chosen.origin || id === chosen.destination;
      return { id, label: zoneName(id), below, point: project([x, y]), chosen: isChosen };
    })
    .sort((a, b) => b.chosen - a.chosen || ends.has(b.id) - ends.has(a.id));
  const points = new Map(zones.map((zone) => [zone.id, zone.point]));
  const arrows = desires
    .map((flow) => ({
      ...flow,
      from: points.get(flow.origin),
      to: points.get(flow.destination),
      width: 1 + (7 * flow.volume) / desires[0].volume,
    }))
    .filter((arrow) => arrow.from && arrow.to);

  const names = zones.length <= NAMES ? NAMES : Math.min(4 * camera.zoom ** 2, NAMES);

  paintLinks(pen, roads, colours);
  paintDetectors(pen, detectors, Math.min(Math.max(room / 14, 1), 2.8), colours);
  paintDesires(pen, arrows, colours);
  paintZones(pen, zones, Math.min(Math.max(room / 12, 1.5), 5), names, colours);
  return [zones, detectors, roads];
}

function describe({ link, detector, state, id }) {
  if (link) {
    const speed = `${number(link.speed)} of ${number(link.free)} ${scene.network.speed_unit}`;
    return [
      link.name ? `${link.name} · link ${link.id}` : `Link ${link.id}`,
      [
        ["Vehicles an hour", number(link.hourly)],
        ["Load", percent(link.load)],
        ["Speed", speed],
      ],
    ];
  }
  if (detector)
    return [
      `Detector ${detector.detector_id}`,
      [
        ["Link", detector.link_id],
        ["Health", state?.reason || "ok"],
      ],
    ];
  const trips = (end) => number(scene.zones.find((zone) => zone[end] === id)?.volume);
  return [
    zoneName(id) === id ? `Zone ${id}` : zoneName(id),
    [
      ["Trips from", trips("origin")],
      ["Trips to", trips("destination")],
    ],
  ];
}

canvas.addEventListener("pointermove", (event) => {
  const target = event.buttons ? null : nearestTarget(targets, event);
  canvas.style.cursor = target ? "pointer" : "";
  if (target) showTip(event, ...describe(target));
  else hideTip();
});
canvas.addEventListener("pointerleave", hideTip);
canvas.addEventListener("click", (event) => {
  if (camera.dragged) return;
  const target = nearestTarget(targets, event);
  if (target?.id) choose({ origin: null, destination: target.id, link: null });
  else choose({ link: target?.link?.id ?? target?.detector.link_id });
});
$("#link").addEventListener("change", ({ target }) => choose({ link: target.value.trim() }));
$("#map .zoom").addEventListener("click", ({ target }) => camera.press(target.value));
new ResizeObserver(repaint).observe(canvas);
