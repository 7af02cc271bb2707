// A ranked list: what departs most from the usual or, when a link is chosen, which pairs use it.

import { $, el, refill, say } from "./dom.js";
import { change, topPairs } from "./flows.js";
import { choose, view } from "./view.js";
import { nameOf, number, percent, signed } from "./words.js";

const [ZONES, PAIRS, USERS] = [3, 12, 100];
const LEAST_CHANGE = 0.05; // trips

export function drawRanking(scene) {
  const { title, caption, items } = scene.users ? linkUsers(scene) : departures(scene);
  say($("#ranking h2"), title);
  say($("#ranking .caption"), caption);
  $("#ranking .head button").hidden = !scene.users;
  refill($("#ranking ol"), items);
}

/** `share` is the length of the bar, and `tone` its class. */
function row(flow, chosen, { figure, detail, share, tone }) {
  const { origin, destination } = flow;
  const bar = el("i", { className: tone });
  bar.style.width = `${100 * share}%`;
  const button = el(
    "button",
    {
      value: JSON.stringify([origin, destination]),
      ariaCurrent: String(origin === chosen.origin && destination === chosen.destination),
      onclick: () => choose({ origin, destination }),
    },
    el("span", { title: nameOf(flow) }, nameOf(flow)),
    el("small", {}, detail),
    el("b", {}, figure),
    bar,
  );
  return el("li", {}, button);
}

function departures({ frame: { columns }, zones, chosen, notes }) {
  const size = (flow) => Math.abs(change(flow));
  const group = (heading, flows) => {
    const rows = flows
      .filter((flow) => size(flow) >= LEAST_CHANGE)
      .map((flow) =>
        row(flow, chosen, {
          figure: signed(change(flow)),
          detail: `${number(flow.volume)}, usually ${number(flow.prior)}`,
          share: size(flow) / Math.max(size(flows[0]), flows[0].prior),
          tone: change(flow) > 0 ? "more" : "less",
        }),
      );
    return rows.length ? [el("li", { className: "heading" }, heading), ...rows] : [];
  };
  const rows = [
    ...group("Zones", zones.toSorted((a, b) => size(b) - size(a)).slice(0, ZONES)),
    ...group(
      "Pairs",
      topPairs(columns, PAIRS, (pair) => Math.abs(columns.volume[pair] - columns.prior[pair])),
    ),
  ];
  const told = view.at ? [] : notes; // they are about the last stage
  return {
    title: "Most unusual",
    caption: rows.length ? "" : "Every flow is at its usual level.",
    items: [...told.map((note) => el("li", { className: "note" }, note)), ...rows],
  };
}

function linkUsers({ users: { link, flows, why }, chosen, shapes }) {
  const road = shapes.features.find(({ id }) => id === link)?.properties.name;
  const trips = flows.reduce((sum, flow) => sum + flow.volume, 0);
  const listed = flows.length > USERS ? ` The largest ${USERS} are listed.` : "";
  const pairs = `${number(flows.length)} ${flows.length === 1 ? "pair" : "pairs"}`;
  return {
    title: road ? `Who uses ${road} · link ${link}` : `Who uses link ${link}`,
    caption: why ?? `${number(trips)} of the trips that set off in this window, from ${pairs}.${listed}`,
    items: flows.slice(0, USERS).map((flow) =>
      row({ origin: flow.o_zone_id, destination: flow.d_zone_id }, chosen, {
        figure: number(flow.volume),
        detail: `${percent(flow.share)} of the pair`,
        share: flow.volume / flows[0].volume,
        tone: "plain",
      }),
    ),
  };
}

$("#ranking .head button").addEventListener("click", () => {
  choose({ link: null });
  $("#map canvas").focus();
});
addEventListener(
  "keydown",
  ({ key }) => key === "Escape" && choose({ link: null, origin: null, destination: null }),
);
