// Paints the map's layers on a canvas. Everything here is in pixels.

import { faded } from "./colours.js";

const BOW = 0.18; // of a desire line, so that the two ways between two zones lie apart

export function stroke(pen, line, colour, width) {
  pen.beginPath();
  for (const [x, y] of line) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

export function disc(pen, [x, y], radius, fill, outline, width) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: fill, strokeStyle: outline, lineWidth: width });
  pen.fill();
  pen.stroke();
}

/** A cleared pen that draws in CSS pixels, sharp on any screen. */
export function penFor(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(pen, {
    lineCap: "round",
    lineJoin: "round",
    textAlign: "center",
    textBaseline: "middle",
  });
}

export function paintLinks(pen, links, colours) {
  for (const { line, colour, width } of links) stroke(pen, line, colour, width);
  for (const { line, colour, width } of links.filter((link) => link.chosen)) {
    stroke(pen, line, colours.ink, width + 8);
    stroke(pen, line, colours.panel, width + 4);
    stroke(pen, line, colour, width);
  }
}

/** Each is an arrow that widens toward its destination. */
export function paintDesires(pen, desires, colours) {
  for (const {
    from: [x0, y0],
    to: [x1, y1],
    width,
    strong,
  } of desires) {
    const [bendX, bendY] = [(x0 + x1) / 2 + BOW * (y0 - y1), (y0 + y1) / 2 + BOW * (x1 - x0)];
    const reach = Math.hypot(x1 - bendX, y1 - bendY);
    if (!(reach > 4)) continue;
    const [dx, dy] = [(x1 - bendX) / reach, (y1 - bendY) / reach];
    const [gap, head] = [Math.min(9, reach / 3), Math.min(7 + 1.2 * width, reach / 2)];
    const [neckX, neckY] = [x1 - (gap + head) * dx, y1 - (gap + head) * dy];
    const beside = (x, y, distance) => [x - dy * distance, y + dx * distance];
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.quadraticCurveTo(...beside(bendX, bendY, width / 2), ...beside(neckX, neckY, width / 2));
    pen.lineTo(...beside(neckX, neckY, width / 2 + 3));
    pen.lineTo(x1 - gap * dx, y1 - gap * dy);
    pen.lineTo(...beside(neckX, neckY, -width / 2 - 3));
    pen.lineTo(...beside(neckX, neckY, -width / 2));
    pen.quadraticCurveTo(...beside(bendX, bendY, -width / 2), x0, y0);
    pen.fillStyle = faded(colours.accent, strong ? 0.72 : 0.26);
    pen.fill();
  }
}

export function paintDetectors(pen, detectors, radius, colours) {
  for (const { point } of detectors.filter((one) => one.healthy))
    disc(pen, point, radius, colours.panel, colours.ink, radius / 3);
  for (const { point } of detectors.filter((one) => !one.healthy)) {
    const [x, y] = point;
    disc(pen, point, 8, colours.bad, colours.panel, 2);
    for (const way of [3, -3])
      stroke(
        pen,
        [
          [x - 3, y - way],
          [x + 3, y + way],
        ],
        colours.panel,
        2,
      );
  }
}

/** Zones come in order of importance, and a name that would cover an earlier one is left out. */
export function paintZones(pen, zones, radius, mostNames, colours) {
  const [taken, { clientWidth, clientHeight }] = [[], pen.canvas];
  for (const { point, chosen } of zones) {
    disc(
      pen,
      point,
      chosen ? 6.5 : radius,
      chosen ? colours.accent : colours.ink,
      colours.panel,
      chosen ? 2 : radius / 3,
    );
  }
  pen.font = `600 12px ${colours.font}`;
  for (const {
    label: text,
    point: [x, y],
    below,
  } of zones) {
    if (taken.length >= mostNames) break;
    if (x < 0 || y < 0 || x > clientWidth || y > clientHeight) continue;
    const name = text.length > 24 ? `${text.slice(0, 23)}…` : text;
    const label = { x, y: y + (below ? 16 : -15), half: pen.measureText(name).width / 2 + 6 };
    if (
      taken.some(
        (other) => Math.abs(other.x - x) < other.half + label.half && Math.abs(other.y - label.y) < 18,
      )
    )
      continue;
    taken.push(label);
    Object.assign(pen, { strokeStyle: colours.panel, lineWidth: 4, fillStyle: colours.ink });
    pen.strokeText(name, x, label.y);
    pen.fillText(name, x, label.y);
  }
}
