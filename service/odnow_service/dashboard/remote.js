// A network's results, read through the public API. `embedded.js` answers the same calls from a report.

import { get, pathOf, request } from "./api.js";
import { slotOf, total } from "./flows.js";
import { iso } from "./words.js";

const range = ({ start, end }) => ({ start: iso(start), end: iso(end) });

/** Keeps the `most` values last used. A promise that fails is forgotten. */
function memory(most) {
  const kept = new Map();
  return (parts, make) => {
    const key = JSON.stringify(parts);
    const value = kept.get(key) ?? make();
    kept.delete(key);
    kept.set(key, value);
    if (kept.size > most) kept.delete(kept.keys().next().value);
    value.catch?.(() => kept.delete(key));
    return value;
  };
}

export class Remote {
  status = null; // the last from the stream
  #answers = memory(40);
  #frames = memory(8); // a few megabytes each on a large network
  #finals = memory(16);

  constructor(network, shapes) {
    this.network = network;
    this.shapes = shapes;
    this.path = pathOf(network.name);
  }

  /** A final window from the stream saves a request, if it follows on from those held. */
  hear(window) {
    const { slots } = this.#held(window.method, { flows: "none" });
    if (slots.at(-1)?.seq === window.seq - 1) slots.push(slotOf(window, "final"));
  }

  timeline(method, period) {
    return this.#slots(method, period, { flows: "none" }, true);
  }

  /** The timeline, with the totals of the chosen pairs. */
  series(method, period, { origin, destination }, withForecast) {
    return this.#slots(method, period, { flows: "columns", origin, destination }, withForecast);
  }

  /** One window in full. It may have moved on since the timeline was read, so later kinds are tried too. */
  frame(method, slot) {
    const routes = [
      ["forecast", "forecast"],
      ["open", "nowcast"],
      ["final", "windows"],
    ];
    return this.#frames([method, slot.start, slot.seq ?? this.#stage(method)], async () => {
      for (const [kind, route] of routes.slice(routes.findIndex(([kind]) => kind === slot.kind))) {
        const wanted = { method, flows: "columns", traffic: true, districts: true, ...range(slot) };
        const [window] = (await get(`${this.path}/${route}`, wanted)).windows;
        if (window) return { ...window, ...slotOf(window, kind) };
      }
      return null;
    });
  }

  async selectLink(method, slot, link) {
    return (await this.#staged("select-link", { method, link_id: link, at: iso(slot.start) })).flows;
  }

  detectors(method) {
    return this.#staged("detectors", { method });
  }

  /** The final windows of a period, as od.csv. */
  async csv(method, period) {
    return (await request(`${this.path}/od.csv`, { method, ...range(period) })).blob();
  }

  #stage(method) {
    return this.status.methods[method]?.stage;
  }

  /** An answer that holds until the method's next stage. */
  #staged(route, wanted) {
    return this.#answers([route, wanted, this.#stage(wanted.method)], () =>
      get(`${this.path}/${route}`, wanted),
    );
  }

  #held(method, detail) {
    return this.#finals([method, detail], () => ({ start: Infinity, slots: [] }));
  }

  /** Read from the latest kind to the earliest: a stage in between then leaves a window twice, not missing. */
  async #slots(method, period, detail, withForecast) {
    const wanted = { method, ...detail, ...range(period) };
    const summed = (kind) => (window) => ({
      ...slotOf(window, kind),
      ...(window.columns && total(window.columns)),
    });
    const forecast = withForecast
      ? (await this.#staged("forecast", wanted)).windows.map(summed("forecast"))
      : [];
    const open = (await this.#staged("nowcast", wanted)).windows.map(summed("open"));

    const held = this.#held(method, detail);
    held.slots = period.start < held.start ? [] : held.slots.filter((slot) => slot.end > period.start);
    held.start = period.start;
    for (let more = true; more && !(held.slots.at(-1)?.end >= (open[0]?.start ?? period.end));) {
      const page = await this.#staged("windows", { ...wanted, after: held.slots.at(-1)?.seq, limit: 500 });
      const last = held.slots.at(-1)?.seq ?? 0;
      held.slots.push(...page.windows.filter(({ seq }) => seq > last).map(summed("final")));
      more = page.more && page.windows.length > 0;
    }
    const byStart = new Map([...forecast, ...open, ...held.slots].map((slot) => [slot.start, slot]));
    return [...byStart.values()].filter((slot) => slot.start < period.end).sort((a, b) => a.start - b.start);
  }
}
