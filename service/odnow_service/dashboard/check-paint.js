// Paints the map of `odnow check --report`. It shows more as it is brought closer.

import { faded } from "./colours.js";
import { along, lengthOf, toTheRight } from "./geometry.js";
import { disc, stroke } from "./paint.js";

const PIN_PX = 11;
const DETAIL_PX_PER_M = 0.25; // from here on: street names, signals, connectors and the sites' own coordinates
const MOST_ZONE_NAMES = 14; // until then

/** Gives the layers of what the pointer can find, the topmost first. */
export function paintCheck(pen, project, scene) {
  const { colours } = scene;
  const scale = project([1, 0])[0] - project([0, 0])[0]; // pixels for a metre
  const close = scale >= DETAIL_PX_PER_M;
  const labels = new Labels(pen, colours);
  const roads = roadsOf(scene, project, scale);

  paintRoads(pen, roads, close, scene);
  if (close) for (const place of scene.signals) disc(pen, project(place), 3, colours.ink, colours.panel, 1);
  const zones = paintZones(pen, project, scene);
  const detectors = paintDetectors(pen, project, roads, close, scene);
  const pins = pinsOf(project, scene);
  labels.reserve([60, pen.canvas.clientHeight - 14], 60, 14); // for the scale
  for (const { point } of pins) labels.reserve(point, PIN_PX, PIN_PX);
  for (const { point } of close ? detectors : []) labels.reserve(point, 7, 7);

  const plainestFirst = zones.toSorted((a, b) => a.zone.name.length - b.zone.name.length);
  let left = close ? Infinity : MOST_ZONE_NAMES;
  for (const { zone, point } of plainestFirst)
    if (left > 0)
      left -= [-14, 14].some((dy) =>
        labels.put(zone.name || zone.id, [point[0], point[1] + dy], colours.third, 600),
      );
  if (close) nameStreets(labels, roads, colours);
  if (scale >= 3 * DETAIL_PX_PER_M)
    for (const { detector, point } of detectors)
      [-17, 17].some((dy) => labels.put(detector.id, [point[0], point[1] + dy], colours.accent, 600));
  paintPins(pen, pins, scene);
  paintScaleBar(pen, scale, colours);
  return [pins, detectors, zones, roads.filter(({ link }) => close || !link.connector)];
}

/** Wider with more lanes, and the two directions side by side. */
function roadsOf({ links }, project, scale) {
  const lane = Math.min(Math.max(3.2 * scale, 0.55), 3);
  return links.map((link) => {
    const width = link.connector ? 1 : 0.4 + lane * Math.min(link.lanes, 5);
    return { link, width, line: toTheRight(link.shape.map(project), link.connector ? 0 : width / 2) };
  });
}

function paintRoads(pen, roads, close, { colours, chosen, links }) {
  pen.setLineDash([3, 5]); // all from west to east, so that the dashes of the two directions coincide
  const connector = faded(colours.third, close ? 0.45 : links.length < 500 ? 0.6 : 0.16);
  for (const { link, line } of roads)
    if (link.connector) stroke(pen, line[0][0] < line.at(-1)[0] ? line : line.toReversed(), connector, 1);
  pen.setLineDash([]);
  for (const { link, line, width } of roads) if (!link.connector) stroke(pen, line, colours.slow[0], width);
  for (const [rank, at] of (chosen?.links ?? []).entries()) {
    pen.setLineDash(rank ? [2, roads[at].width + 5] : []); // the first is the link taken
    stroke(pen, roads[at].line, colours.second, roads[at].width + 1.5);
  }
  pen.setLineDash([]);
}

function paintZones(pen, project, { zones, colours }) {
  const half = zones.length > 300 ? 2 : 3.5;
  Object.assign(pen, { fillStyle: colours.third, strokeStyle: colours.panel, lineWidth: 2 });
  return zones.map((zone) => {
    const [x, y] = project(zone.place);
    pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
    pen.fillRect(x - half, y - half, 2 * half, 2 * half);
    return { zone, point: [x, y] };
  });
}

/** Each is an arrowhead that points the way of the traffic, clear of that of the other direction. */
function paintDetectors(pen, project, roads, close, { detectors, colours }) {
  const size = close ? 8 : detectors.length > 500 ? 3 : 5.5;
  return detectors.map((detector) => {
    const { line, width } = roads[detector.link];
    const point = along(toTheRight(line, Math.max(size - width, 0) * 0.8), detector.position);
    const [[x0, y0], [x1, y1]] = [-0.03, 0.03].map((step) =>
      along(line, Math.max(detector.position + step, 0)),
    );
    if (close && detector.given) {
      stroke(pen, [project(detector.given), point], faded(colours.accent, 0.5), 1);
      disc(pen, project(detector.given), 3, colours.panel, colours.accent, 1.2);
    }
    pen.save();
    pen.translate(...point);
    pen.rotate(Math.atan2(y1 - y0, x1 - x0));
    pen.beginPath();
    for (const corner of [
      [1, 0],
      [-0.8, 0.8],
      [-0.35, 0],
      [-0.8, -0.8],
    ])
      pen.lineTo(...corner.map((value) => size * value));
    pen.closePath();
    Object.assign(pen, { fillStyle: colours.accent, strokeStyle: colours.panel, lineWidth: size / 3 });
    pen.stroke();
    pen.fill();
    pen.restore();
    return { detector, point };
  });
}

/** A pin stands beside its place, on the first side where it covers no other. */
function pinsOf(project, { doubts }) {
  const pins = [];
  for (const doubt of doubts)
    for (const foot of doubt.places.map(project)) {
      const hasOne = (pin) =>
        pin.doubt === doubt && Math.hypot(pin.foot[0] - foot[0], pin.foot[1] - foot[1]) < PIN_PX;
      if (pins.slice(-doubt.places.length).some(hasOne)) continue;
      const free = ([x, y]) => pins.every(({ point }) => Math.hypot(point[0] - x, point[1] - y) > 2 * PIN_PX);
      const sides = [-1, -3, 1, 3].map((turn) => [
        foot[0] + 2.4 * PIN_PX * Math.cos((turn * Math.PI) / 4),
        foot[1] + 2.4 * PIN_PX * Math.sin((turn * Math.PI) / 4),
      ]);
      pins.push({ doubt, foot, point: (pins.length < 500 && sides.find(free)) || sides[0], reach: PIN_PX });
    }
  return pins;
}

function paintPins(pen, pins, { colours, chosen }) {
  const colourOf = (doubt) => (doubt.level === "error" ? colours.bad : colours.second);
  for (const { doubt, foot, point } of pins) {
    stroke(pen, [foot, point], colourOf(doubt), 1.5);
    if (!doubt.detectors.length) disc(pen, foot, 3, colours.panel, colourOf(doubt), 1.5);
  }
  pen.font = `700 12px ${colours.font}`;
  for (const { doubt, point } of pins.toSorted((a, b) => (a.doubt === chosen) - (b.doubt === chosen))) {
    disc(pen, point, PIN_PX, colourOf(doubt), doubt === chosen ? colours.ink : colours.panel, 2);
    pen.fillStyle = colours.panel;
    pen.fillText(doubt.label, point[0], point[1] + 0.5);
  }
}

/** Each name once, along the longest of its links that has its middle in view. */
function nameStreets(labels, roads, colours) {
  const [named, done] = [roads.filter(({ link }) => link.name), new Set()];
  const spots = named.flatMap((road) => [0.5, 0.25, 0.75, 0.1, 0.9].map((share) => ({ road, share })));
  for (const { road, share } of spots) {
    const { link, line, width } = road;
    if (done.has(link.name) || !labels.inView(along(line, share))) continue;
    const length = lengthOf(line);
    const [[x0, y0], [x1, y1]] = [-30, 30].map((px) => along(line, Math.max(share + px / length, 0)));
    const angle = Math.atan((y1 - y0) / (x1 - x0)) || 0;
    const [x, y] = along(line, share);
    const beside = [x + (2 * width + 8) * Math.sin(angle), y - (2 * width + 8) * Math.cos(angle)];
    if (length > 70 && labels.put(link.name, beside, colours.muted, 400, angle)) done.add(link.name);
  }
}

function paintScaleBar(pen, scale, colours) {
  const unit = 10 ** Math.floor(Math.log10(110 / scale));
  const metres = unit * [5, 2, 1].find((factor) => factor * unit * scale <= 110);
  const y = pen.canvas.clientHeight - 8;
  const ends = [4, 4 + metres * scale];
  stroke(
    pen,
    ends.map((x) => [x, y]),
    colours.muted,
    2,
  );
  Object.assign(pen, { font: `12px ${colours.font}`, fillStyle: colours.muted });
  pen.fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, (ends[0] + ends[1]) / 2, y - 10);
}

/** Writes text only where it covers nothing that was written before. */
class Labels {
  taken = [];

  constructor(pen, colours) {
    Object.assign(this, { pen, colours });
  }

  inView([x, y], halfWidth = 0, halfHeight = 0) {
    const { clientWidth, clientHeight } = this.pen.canvas;
    return x > halfWidth && y > halfHeight && x < clientWidth - halfWidth && y < clientHeight - halfHeight;
  }

  reserve([x, y], halfWidth, halfHeight) {
    if (this.inView([x, y])) this.taken.push({ x, y, halfWidth, halfHeight });
  }

  /** Whether there was room. */
  put(text, [x, y], colour, weight, angle = 0) {
    if (!this.inView([x, y])) return false;
    const { pen } = this;
    const short = text.length > 32 ? `${text.slice(0, 31)}…` : text;
    pen.font = `${weight} 12px ${this.colours.font}`;
    const [half, cos, sin] = [
      pen.measureText(short).width / 2 + 3,
      Math.cos(angle),
      Math.abs(Math.sin(angle)),
    ];
    const [halfWidth, halfHeight] = [half * cos + 8 * sin, half * sin + 8 * cos];
    const covers = (other) =>
      Math.abs(other.x - x) < other.halfWidth + halfWidth &&
      Math.abs(other.y - y) < other.halfHeight + halfHeight;
    if (!this.inView([x, y], halfWidth, halfHeight) || this.taken.some(covers)) return false;
    this.reserve([x, y], halfWidth, halfHeight);
    pen.save();
    pen.translate(x, y);
    pen.rotate(angle);
    Object.assign(pen, { strokeStyle: this.colours.panel, lineWidth: 4, fillStyle: colour });
    pen.strokeText(short, 0, 0);
    pen.fillText(short, 0, 0);
    pen.restore();
    return true;
  }
}
