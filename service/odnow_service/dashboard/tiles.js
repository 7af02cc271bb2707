// The base map: Web Mercator tiles from the centre's own server, if one is set, bent to the network's coordinates.

import { hint } from "./api.js";

const [TILE_PX, DEEPEST, MOST_SHOWN, MOST_KEPT] = [256, 18, 150, 400];

const images = new Map();

const mercator = (longitude, latitude) => [
  0.5 + longitude / 360,
  0.5 - Math.asinh(Math.tan((latitude * Math.PI) / 180)) / (2 * Math.PI),
];

/**
 * Two functions, between a point of the network and its place on the square of the world. The first is the
 * biquadratic through the 3 by 3 control points, and the second finds its inverse by the chord method.
 */
function fitted(points) {
  const [[x0, y0], [x1, y1]] = [points[4], points[8]];
  const places = points.map(([, , longitude, latitude]) => mercator(longitude, latitude));
  const weights = (t) => [(t * (t - 1)) / 2, 1 - t * t, (t * (t + 1)) / 2];
  const toWorld = ([x, y]) => {
    const [across, up] = [weights((x - x0) / (x1 - x0)), weights((y - y0) / (y1 - y0))];
    return [0, 1].map((axis) =>
      places.reduce((sum, place, i) => sum + place[axis] * across[i % 3] * up[Math.floor(i / 3)], 0),
    );
  };
  const slope = (low, high, step) =>
    [0, 1].map((axis) => (places[high][axis] - places[low][axis]) / (2 * step));
  const [[a, c], [b, d]] = [slope(3, 5, x1 - x0), slope(1, 7, y1 - y0)];
  const fromWorld = ([u, v]) => {
    let [x, y] = [x0, y0];
    for (let round = 0; round < 6; round++) {
      const [du, dv] = toWorld([x, y]).map((value, axis) => [u, v][axis] - value);
      [x, y] = [x + (d * du - b * dv) / (a * d - b * c), y + (a * dv - c * du) / (a * d - b * c)];
    }
    return [x, y];
  };
  return { toWorld, fromWorld };
}

function imageOf(z, x, y, loaded) {
  const url = hint("tiles").replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y);
  const image = images.get(url) ?? Object.assign(new Image(), { onload: loaded, src: url });
  images.delete(url);
  images.set(url, image);
  if (images.size > MOST_KEPT) images.delete(images.keys().next().value);
  return image;
}

export const hasTiles = (network) => Boolean(hint("tiles") && network.control_points);

/** `project` takes a point of the network to its pixel. `loaded` is called as each missing tile arrives. */
export function paintTiles(pen, network, project, loaded) {
  const { toWorld, fromWorld } = fitted(network.control_points);
  const { clientWidth: width, clientHeight: height } = pen.canvas;
  const [[x0, y0], [x1, y1]] = [network.control_points[0], network.control_points[8]];
  const [[left, bottom], [right, top]] = [project([x0, y0]), project([x1, y1])];
  const corners = [0, width].flatMap((px) =>
    [0, height].map((py) =>
      toWorld([
        x0 + ((px - left) / (right - left)) * (x1 - x0),
        y0 + ((py - bottom) / (top - bottom)) * (y1 - y0),
      ]),
    ),
  );
  const across = Math.hypot(corners[2][0] - corners[0][0], corners[2][1] - corners[0][1]);
  const z = Math.min(Math.max(Math.round(Math.log2(width / TILE_PX / across)), 0), DEEPEST);
  const [columns, rows] = [0, 1].map((axis) => {
    const tiles = corners.map((corner) =>
      Math.min(Math.max(Math.floor(corner[axis] * 2 ** z), 0), 2 ** z - 1),
    );
    const first = Math.min(...tiles);
    return Array.from({ length: Math.max(...tiles) - first + 1 }, (_, i) => first + i);
  });
  if (columns.length * rows.length > MOST_SHOWN) return;

  const pixel = (x, y) => project(fromWorld([x / 2 ** z, y / 2 ** z]));
  for (const x of columns) {
    for (const y of rows) {
      const image = imageOf(z, x, y, loaded);
      if (!image.naturalWidth) continue;
      const [[ox, oy], [ex, ey], [sx, sy]] = [pixel(x, y), pixel(x + 1, y), pixel(x, y + 1)];
      pen.save();
      pen.transform(ex - ox, ey - oy, sx - ox, sy - oy, ox, oy);
      pen.drawImage(image, 0, 0, 1 + 1 / TILE_PX, 1 + 1 / TILE_PX); // overlapping, or seams would show
      pen.restore();
    }
  }
}
