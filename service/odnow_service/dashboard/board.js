// Keeps every panel in step with a source of results and the view.

import { palette } from "./colours.js";
import { drawDetectors } from "./detectors.js";
import { $, showNotice, showOnly } from "./dom.js";
import { change, isStriking, zoneTotals } from "./flows.js";
import { drawMap } from "./map.js";
import { drawMatrix } from "./matrix.js";
import { drawRanking } from "./ranking.js";
import { drawSeries } from "./series.js";
import { clearStatus, drawStatus } from "./status.js";
import { drawTimebar } from "./timebar.js";
import { bind, choose, onView, view } from "./view.js";
import { Clock, instant, learnNames } from "./words.js";

let source = null;
let clock = null;
let scene = null; // what the panels show
let suggested = null; // the zone that the series follows until the user picks one
let trouble = {}; // { offline, failure }, each a sentence

export const methodOf = (network) =>
  network.methods.includes(view.method) ? view.method : network.default_method;

/** Call whenever the source's status is new. */
export function show(next) {
  if (next !== source) {
    [source, clock, scene, suggested] = [next, new Clock(next.network.timezone), null, null];
    learnNames(next.network);
  }
  trouble = { failure: trouble.failure };
  document.title = `${source.network.title} · odnow`;
  refresh();
}

export function showOffline(why) {
  trouble.offline = why;
  showStatus();
}

export function clear() {
  source = scene = null;
  clearStatus();
}

function showStatus() {
  if (source)
    drawStatus({ ...source, clock, method: methodOf(source.network), frame: scene?.frame, ...trouble });
}

/** The hours up to the last stage or the time chosen, and then the forecast if that is now. */
function periodAt(now) {
  const until = Math.min(view.until ?? now, now);
  return {
    start: until - 3600 * view.hours,
    end: until < now ? until : now + source.network.forecast_seconds,
  };
}

function slotIn(timeline) {
  if (view.at) return timeline.find((slot) => slot.end > view.at) ?? timeline.at(-1);
  return timeline.findLast((slot) => slot.kind !== "forecast");
}

/** The user's pair or zone. Failing that the most unusual zone, or the last that was, or the busiest. */
function chosenIn(zones, zoneIds) {
  const [origin, destination] = [view.origin, view.destination].map((id) =>
    zoneIds.includes(id) ? id : null,
  );
  if (origin || destination) return { origin, destination };
  const highest = (some, score) =>
    some.reduce((best, zone) => (best && score(best) >= score(zone) ? best : zone), null);
  const known = zones.filter((zone) => zoneIds.includes(zone.origin ?? zone.destination));
  const zone =
    highest(known.filter(isStriking), (one) => Math.abs(change(one))) ??
    suggested ??
    highest(known, (one) => one.volume);
  suggested = zone;
  return { origin: zone?.origin ?? null, destination: zone ? zone.destination : zoneIds[0], automatic: true };
}

async function usersOf(link, method, frame) {
  if (!link || !frame) return null;
  if (!frame.links.link_id.includes(link)) return { link, flows: [], why: "This network has no such link." };
  if (frame.kind === "forecast")
    return { link, flows: [], why: "A forecast has no routes. Choose an earlier window." };
  try {
    return { link, flows: await source.selectLink(method, frame, link) };
  } catch (error) {
    if (error.status !== 404) throw error;
    return { link, flows: [], why: `Not known: ${error.message}.` };
  }
}

async function drawWindow() {
  const asked = source;
  const { network, shapes, status } = asked;
  const method = methodOf(network);
  if (!status.methods[method].stage) {
    const next = status.last_reading
      ? "Readings have arrived. The first estimate follows once they cover a whole stage and a worker has run it."
      : `Post readings to /v1/networks/${network.name}/counts, or play a file with odnow replay ${network.name} COUNTS.`;
    return showNotice("Waiting for the first estimate", next);
  }
  const now = instant(status.methods[method].stage);
  const period = periodAt(now);
  if (view.at && view.at + network.departure_seconds <= period.start)
    return choose({ until: view.at + 1800 * view.hours });

  const [timeline, report] = await Promise.all([asked.timeline(method, period), asked.detectors(method)]);
  const slot = slotIn(timeline);
  const frame = slot ? await asked.frame(method, slot) : null;
  const users = await usersOf(view.link, method, frame);
  if (asked !== source) return;

  const zones = frame ? zoneTotals(frame.columns) : [];
  const chosen = chosenIn(
    zones,
    network.zones.map((zone) => zone.zone_id),
  );
  const { notes } = status.methods[method];
  const colours = palette();
  scene = {
    source,
    network,
    shapes,
    clock,
    colours,
    method,
    now,
    period,
    timeline,
    frame,
    zones,
    chosen,
    users,
    report,
    notes,
  };
  showOnly("main");
  $("main").classList.toggle("vacant", !frame);
  drawTimebar(scene);
  if (!frame) return;
  refreshSeries();
  for (const draw of [drawRanking, drawMap, drawMatrix, drawDetectors]) {
    if (asked === source) draw(scene);
    await new Promise((resolve) => setTimeout(resolve)); // lets the page answer the user between panels
  }
}

/** Apart from the rest, as a long period of a large network takes the service a while to read. */
async function drawHistory() {
  const asked = scene;
  if (!asked?.frame) return;
  const { network, method, period, chosen, now } = asked;
  const [truth, ...series] = await Promise.all([
    asked.source.truth?.({ start: period.start, end: Math.min(period.end, now) }, chosen),
    ...network.methods.map((other) => asked.source.series(other, period, chosen, other === method)),
  ]);
  if (asked.source === source)
    drawSeries(asked, new Map(network.methods.map((other, i) => [other, series[i]])), truth);
}

/** Runs a job at once, or once more after the current run, however often it is asked meanwhile. */
function inTurn(job) {
  let [running, again, failure] = [false, false, null];
  return async () => {
    again = true;
    if (running) return;
    running = true;
    while (again && source) {
      again = false;
      try {
        await job();
        if (trouble.failure === failure) trouble.failure = null;
      } catch (error) {
        // The next status, at most 15 s away, tries again.
        trouble.failure = failure = `The page could not be brought up to date: ${error.message}`;
      }
      showStatus();
    }
    running = false;
  };
}

const refreshSeries = inTurn(drawHistory);
const refresh = inTurn(drawWindow);

["theme", "hours", "colour", "lines", "cells"].forEach(bind);
onView(refresh);
setInterval(showStatus, 1000);
